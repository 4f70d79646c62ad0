//! A moment that the user has marked.

use serde::{Deserialize, Serialize};

use super::Nanos;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    /// Into the capture.
    pub seconds: f64,
    pub note: String,
}

impl Mark {
    pub fn time(&self) -> Nanos {
        Nanos::from_seconds(self.seconds)
    }
}

impl std::fmt::Display for Mark {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Mark at {:.3} s: {}", self.seconds, self.note)
    }
}
