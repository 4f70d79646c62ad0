//! The conformance report for a terminal.

use std::fmt::Write;

use strum::VariantArray;

use super::{Capture, CheckReport, RuleShown};
use crate::report::{Layout, Palette, Tone, wrapped};
use crate::rules::{Conclusion, State};
use crate::transaction::{Blame, Severity};

impl CheckReport<'_> {
    pub(super) fn text(&self, Layout { palette, verbose, .. }: Layout) -> String {
        let Capture { name, conditions, traffic, .. } = &self.capture;
        let mut out = format!("{}: {conditions}\n{traffic}\n", palette.paint(Tone::Strong, name));
        for blame in Blame::VARIANTS {
            let heading = format!("{}{}", blame.party(), if self.judged.includes(*blame) { " (judged)" } else { "" });
            let _ = writeln!(out, "\n{}", palette.paint(Tone::Strong, heading));
            let rules = self.rules.iter().filter(|rule| rule.blame == *blame);
            let (shown, idle): (Vec<_>, Vec<_>) = rules.partition(|rule| rule.state != State::NotExercised || verbose);
            shown.into_iter().for_each(|rule| rule_text(&mut out, rule, palette));
            if !idle.is_empty() {
                let names = idle.iter().map(|rule| rule.rule.to_string()).collect::<Vec<_>>().join(", ");
                let _ = writeln!(
                    out,
                    "{}",
                    palette.paint(
                        Tone::Faint,
                        format!("  {:15} {}", State::NotExercised.to_string(), wrapped(&names, 18).trim_start())
                    )
                );
            }
        }
        let _ = writeln!(out, "\n{}", palette.paint(Tone::Strong, "When things go wrong"));
        for (topic, finding) in &self.master_behaviour {
            let _ = writeln!(out, "  {topic:15} {finding}");
        }
        let tone = match self.verdict {
            Conclusion::Pass => Tone::Good,
            Conclusion::Fail => Tone::Bad,
            Conclusion::NothingToJudge => Tone::Warning,
        };
        out + "\n" + &palette.paint(tone, &self.headline) + "\n"
    }
}

fn rule_text(out: &mut String, rule: &RuleShown, palette: Palette) {
    let (label, tone) = match rule.state {
        State::Failed if rule.severity == Severity::Error => ("FAILED".to_owned(), Tone::Bad),
        State::Failed => (format!("failed, {}", rule.severity), rule.severity.into()),
        State::Passed => (rule.state.to_string(), Tone::Good),
        State::Waived | State::NotMeasurable => (rule.state.to_string(), Tone::Warning),
        State::NotExercised => (rule.state.to_string(), Tone::Faint),
    };
    let _ =
        writeln!(out, "  {} {:25} {}", palette.paint(tone, format!("{label:15}")), rule.rule.to_string(), rule.detail);
    if !rule.evidence.is_empty() {
        let _ = writeln!(out, "{}", palette.paint(Tone::Faint, wrapped(&format!("See {}.", rule.clause), 6)));
    }
    for evidence in &rule.evidence {
        let unit = evidence.address.as_ref().map_or(String::new(), |address| format!(", unit {address}"));
        let compared = evidence
            .measured
            .iter()
            .zip(&evidence.allowed)
            .map(|(measured, allowed)| format!(" Measured {measured}, allowed {allowed}."));
        let facts = evidence.message.clone() + &compared.collect::<String>();
        let _ = writeln!(out, "      At {}{unit}: {}\n{}", evidence.place, evidence.summary, wrapped(&facts, 8));
        for frame in &evidence.frames {
            let bytes = format!("{}  {}", frame.hex, frame.text.as_deref().unwrap_or_default());
            let _ = writeln!(
                out,
                "{}",
                palette.paint(
                    Tone::Faint,
                    format!("        {:9}{}", frame.role.to_string(), wrapped(bytes.trim_end(), 17).trim_start())
                )
            );
        }
    }
}
