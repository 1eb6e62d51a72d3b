import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Run the longest test first, so that the other workers share the rest while it runs."""
    items.sort(key=lambda item: item.name != "test_500_families_run_in_level_memory")
