import pandas as pd
import pytest

import rankjax as rj
from rankjax.datasets import science_news


def table(data):
    return data.ranks.join(data.covariates.astype(str))


def test_the_local_file_is_read_with_its_levels_in_order(data_dir):
    data = rj.datasets.eurobarometer()
    assert data.ranks.shape == (12_216, 6)
    assert list(data.covariates["sex"].cat.categories) == ["male", "female"]
    assert table(data).equals(pd.read_csv(data_dir / "eurobarometer_55_2.csv"))


def test_the_download_holds_the_same_respondents_and_is_cached(data_dir, download_server):
    first, again = (table(rj.datasets.eurobarometer()) for _ in range(2))
    local = pd.read_csv(data_dir / "eurobarometer_55_2.csv")
    assert first.value_counts().to_dict() == local.value_counts().to_dict()
    assert first.equals(again)
    assert len(download_server) == 1


def test_a_damaged_cache_is_downloaded_again(download_server, tmp_path):
    rj.datasets.eurobarometer()
    (cached,) = (tmp_path / "data").iterdir()
    cached.write_bytes(b"cut short")
    assert len(rj.datasets.eurobarometer()) == 12_216
    assert len(download_server) == 2


def test_a_bad_checksum_is_refused_and_not_cached(download_server, tmp_path, monkeypatch):
    monkeypatch.setattr(science_news, "_SHA256", "0" * 64)
    with pytest.raises(rj.DataError, match=r"checksum.*RANKJAX_DATA"):
        rj.datasets.eurobarometer()
    assert not list((tmp_path / "data").iterdir())


def test_a_missing_file_names_the_remedy(download_server, monkeypatch):
    monkeypatch.setattr(science_news, "_ADDRESS", "absent.RData")
    with pytest.raises(rj.DataError, match=r"could not be downloaded.*RANKJAX_DATA"):
        rj.datasets.eurobarometer()


def test_a_proxys_page_is_not_called_a_bad_checksum(download_server, tmp_path):
    page = tmp_path / "page.html"
    page.write_text("\n<!DOCTYPE html><html>Sign in to use this network</html>")
    download_server.stand_in = page
    with pytest.raises(rj.DataError, match=r"web page.*proxy.*RANKJAX_DATA"):
        rj.datasets.eurobarometer()
    assert not list((tmp_path / "data").iterdir())
