//! bustap is a listen-only RS-485 sniffer and protocol analyzer.
//!
//! This library is the `bustap` program, and [`main`] is all that it exports. Other programs should use the command
//! line and its JSON Lines, which are stable.

mod analysis;
mod cli;
mod context;
mod decode;
mod demo;
mod device;
mod encoding;
mod export;
mod files;
mod filter;
mod format;
mod library;
mod protocol;
mod report;
mod rules;
mod source;
#[cfg(feature = "gui")]
mod store;
mod summary;
mod sync;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod toml_file;
mod transaction;
#[cfg(feature = "gui")]
mod ui;
#[cfg(any(test, feature = "unstable"))]
#[doc(hidden)]
pub mod unstable;
mod wire;

/// Runs bustap with the arguments of this process.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
