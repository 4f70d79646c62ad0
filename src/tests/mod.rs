//! Tests that run captures through several modules at once. Those that need the real binary are in `tests/`.

mod detection;
mod diagnosis;
mod filters;
mod framing;
mod line_settings;
mod logic;
mod logs;
mod manuals;
mod network;
mod plugins;
mod properties;
mod register_maps;
mod rules;
