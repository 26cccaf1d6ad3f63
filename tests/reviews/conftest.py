import pytest
from reviewed import many

from brightcore.reviews import open_review


@pytest.fixture
def as_(tmp_path):
    """Opens the reviews of twelve events under a name."""

    def opened(reviewer, file="reviews.sqlite", result=None, **options):
        return open_review(result or many(12), reviewer=reviewer, path=tmp_path / file, **options)

    return opened
