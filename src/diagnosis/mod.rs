//! Statistics of a capture, gathered in constant memory, and the diagnosis drawn from them.
//!
//! Whatever is wrong in a transaction is counted as a symptom, with its circumstances (`symptoms`). The causes are then
//! tried in turn (`causes`). Each claims the symptoms that it explains, so a later one needs symptoms of its own.

mod case;
mod causes;
mod device;
mod distribution;
mod line_signs;
mod master;
mod mishearing;
mod routine;
mod summary;
mod symptoms;
#[cfg(test)]
mod tests;
mod trend;

#[cfg(any(test, feature = "gui"))]
pub use case::Cause;
pub use case::{Certainty, Diagnosis};
pub use causes::diagnose;
pub use device::DeviceStats;
#[cfg(any(test, feature = "gui"))]
pub use distribution::Series;
pub use routine::RoutineCounts;
pub use summary::Summary;

#[cfg(feature = "gui")]
pub use trend::Cell;
pub use trend::Trend;
