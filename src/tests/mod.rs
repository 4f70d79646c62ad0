//! Tests that run captures through several modules at once. Those that need the real binary are in `tests/`.

mod properties;
