"""Seeded problems, solved by the library and by independent means: `python -m tests.stress`."""
