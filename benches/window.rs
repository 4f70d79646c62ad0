//! `cargo bench --features unstable --bench window`: the window with ten million transactions, against ten thousand.

mod support;

use anyhow::Result;
use bustap::unstable::window::{Figures, measure};
use std::process::Command;
use std::time::Instant;

/// The most memory that this process has had, where the system says.
fn peak_mebibytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix("kB")?;
    Some(kibibytes.trim().parse::<f64>().ok()? / 1024.0)
}

/// With the peak memory, and the seconds that `stats` takes on the same file.
fn open(transactions: usize) -> Result<(Figures, f64, f64)> {
    let file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR"))?;
    support::write_pcap(file.path(), transactions)?;
    let figures = measure(file.path())?;
    anyhow::ensure!(figures.rows == transactions, "{} rows of {transactions}", figures.rows);
    let start = Instant::now();
    let stats = Command::new(env!("CARGO_BIN_EXE_bustap")).arg("stats").arg(file.path()).output()?;
    anyhow::ensure!(stats.status.success(), "stats failed");
    Ok((figures, peak_mebibytes().unwrap_or(f64::NAN), start.elapsed().as_secs_f64()))
}

fn main() -> Result<()> {
    let ((few, few_memory, few_stats), (many, many_memory, many_stats)) = (open(10_000)?, open(10_000_000)?);
    let row = |name: &str, few: f64, many: f64| println!("{name:34} {few:>10.2} {many:>10.2} {:>8.1}", many / few);
    println!("{:34} {:>10} {:>10} {:>8}", "rows", few.rows, many.rows, "ratio");
    row("Peak memory, MiB", few_memory, many_memory);
    row("First rows, s", few.first_rows.as_secs_f64(), many.first_rows.as_secs_f64());
    row("Loaded, s", few.loaded.as_secs_f64(), many.loaded.as_secs_f64());
    row("Loaded, against stats", few.loaded.as_secs_f64() / few_stats, many.loaded.as_secs_f64() / many_stats);
    row("Filtered, s", few.filtered.as_secs_f64(), many.filtered.as_secs_f64());
    for ((view, few), (_, many)) in few.frames.iter().zip(&many.frames) {
        row(&format!("Frame, ms: {view}"), few.as_secs_f64() * 1e3, many.as_secs_f64() * 1e3);
    }
    Ok(())
}
