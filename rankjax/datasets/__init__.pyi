from .anes import anes1980_issues as anes1980_issues
from .anes import anes1980_libcon as anes1980_libcon
from .science_news import eurobarometer as eurobarometer
from .simulated import simulated_survey as simulated_survey
from .simulated import simulated_tasks as simulated_tasks
from .simulated_patterns import simulated_pairs as simulated_pairs
from .simulated_patterns import simulated_panel as simulated_panel
from .tax_survey import sers1 as sers1
