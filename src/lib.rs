//! bustap is a listen-only RS-485 sniffer and protocol analyzer.
//!
//! This library is the `bustap` program, and [`main`] is all that it exports. Other programs should use the command
//! line and its JSON Lines, which are stable.

mod analysis;
mod cli;
mod context;
mod conversation;
mod device;
mod diagnosis;
mod format;
mod framing;
mod learn;
mod protocol;
mod report;
mod rules;
mod source;
mod support;
#[cfg(any(test, feature = "unstable"))]
mod testing;
mod transaction;
#[cfg(feature = "gui")]
mod ui;
mod wire;

/// Entry points for the fuzz targets and the window's benchmark. They may change in any release.
#[cfg(feature = "unstable")]
#[doc(hidden)]
pub mod unstable {
    pub use crate::testing::fuzzing;
    #[cfg(feature = "gui")]
    pub use crate::ui::benchmark as window;
}

/// Runs bustap with the arguments of this process.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
