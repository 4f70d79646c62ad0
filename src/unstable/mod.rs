//! Entry points for the fuzz targets and the window's benchmark. They may change in any release.

pub mod fuzzing;

#[cfg(all(feature = "gui", feature = "unstable"))]
pub use crate::ui::benchmark as window;
