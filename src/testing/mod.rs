//! What tests share: a simulated bus, frames built without the product's own code, ways to run the analysis, and the
//! fuzz targets. The tests themselves are with the code that they test, and those of the real binary in `tests/`.

#[cfg(test)]
mod bus;
#[cfg(test)]
pub mod frames;
pub mod fuzzing;
#[cfg(test)]
mod harness;
#[cfg(test)]
pub mod plant;
#[cfg(all(test, target_os = "linux"))]
#[path = "../../tests/program/pty.rs"]
mod pty;
#[cfg(test)]
pub mod traffic;

#[cfg(all(test, target_os = "linux"))]
pub use pty::Pty;
#[cfg(test)]
pub use {bus::*, harness::*};
