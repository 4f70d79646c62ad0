//! What a user has noted about a capture. It is a file of its own, so no edit can harm the captured bytes.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::device::Naming;
use crate::format::Input;
use crate::support::{encoding, toml_file};
use crate::wire::Mark;
use crate::wire::text::harmless;

const FORMAT: u32 = 1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Notebook {
    format: u32,
    pub filter: String,
    /// As for `--protocol`, `--device` and `--map`.
    pub protocols: Vec<String>,
    pub devices: Vec<String>,
    pub map_options: Vec<String>,
    #[serde(rename = "name")]
    pub names: Vec<Naming>,
    #[serde(rename = "mark")]
    pub marks: Vec<Mark>,
}

impl Default for Notebook {
    fn default() -> Self {
        let (filter, protocols, devices, map_options, names, marks) = Default::default();
        Notebook { format: FORMAT, filter, protocols, devices, map_options, names, marks }
    }
}

impl Notebook {
    /// `bus.pcapng.notes`
    pub fn beside(capture: &Path) -> PathBuf {
        capture.with_added_extension("notes")
    }

    /// An absent file is an empty notebook.
    pub fn load(path: &Path) -> Result<Self> {
        if !path.is_file() {
            return Ok(Notebook::default());
        }
        let text = encoding::read_file(path)?;
        let mut notebook: Notebook =
            toml_file::parse(&text).map_err(|fault| fault.locate(&path.display().to_string(), &text))?;
        ensure!(notebook.format <= FORMAT, "{} was written by a newer bustap; use that one", path.display());
        notebook.marks.iter_mut().for_each(|mark| mark.note = harmless(&mark.note).into_owned());
        if let Some(mark) = notebook.marks.iter().find(|mark| !(-1e9..1e9).contains(&mark.seconds)) {
            bail!("{}: the mark \"{}\" is at no time; give its `seconds` into the capture", path.display(), mark.note);
        }
        notebook.marks.sort_by_key(Mark::time);
        Ok(notebook)
    }

    pub fn marks_of(input: &Input) -> Result<Vec<Mark>> {
        input.only_path().map_or(Ok(Vec::new()), |path| Ok(Notebook::load(&Notebook::beside(path))?.marks))
    }
}
