//! Text encodings, guarded files, faults in TOML, signals and locks. Nothing here knows of buses.

pub mod encoding;
pub mod files;
pub mod relay;
pub mod signals;
pub mod sync;
pub mod toml_file;

/// Of a pattern that is written in the source.
pub fn regex(pattern: &str) -> regex::Regex {
    regex::Regex::new(pattern).expect("the patterns in the source are valid")
}
