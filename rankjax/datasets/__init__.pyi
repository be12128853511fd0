from .anes import anes1980_issues as anes1980_issues
from .anes import anes1980_libcon as anes1980_libcon
from .science_news import eurobarometer as eurobarometer
from .simulated import simulated_survey as simulated_survey
from .simulated import simulated_tasks as simulated_tasks
from .tax_survey import sers1 as sers1
