//! What the window remembers between runs.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use crate::support::files::write_in_new_folder;

const FORMAT: u32 = 1;
const RECENT_FILES: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, strum::Display, strum::VariantArray)]
#[serde(rename_all = "lowercase")]
pub enum Theme {
    #[default]
    System,
    Light,
    Dark,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, strum::Display, strum::VariantArray)]
#[serde(rename_all = "lowercase")]
pub enum TimeStyle {
    #[default]
    #[strum(to_string = "Relative time")]
    Relative,
    #[strum(to_string = "Time of day (UTC)")]
    Absolute,
    #[strum(to_string = "Delta time")]
    Delta,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    format: u32,
    pub theme: Theme,
    pub time: TimeStyle,
    pub window: [f32; 2],
    /// The start screen's fields, as typed. Empty is automatic.
    pub port: String,
    pub baud: String,
    pub mode: String,
    pub recent: Vec<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        let (port, baud, mode, recent) = Default::default();
        Settings {
            format: FORMAT,
            theme: Theme::System,
            time: TimeStyle::Relative,
            window: [1280.0, 720.0],
            port,
            baud,
            mode,
            recent,
        }
    }
}

impl Settings {
    pub fn load(path: &Path) -> Result<Self> {
        if !path.exists() {
            return Ok(Settings::default());
        }
        let text = crate::support::encoding::read_file(path)?;
        let settings: Settings = crate::support::toml_file::parse(&text)
            .map_err(|fault| fault.locate(&path.display().to_string(), &text))?;
        if settings.format > FORMAT {
            bail!("{} was written by a newer bustap", path.display());
        }
        Ok(settings)
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        write_in_new_folder(path, toml::to_string(self)?.as_bytes())
    }

    pub fn remember(&mut self, file: &Path) {
        let Some(file) = std::path::absolute(file).ok().filter(|file| file.to_str().is_some()) else { return };
        self.recent.retain(|known| *known != file);
        self.recent.insert(0, file);
        self.recent.truncate(RECENT_FILES);
    }
}
