//! Finding the time in a line of a log.

use std::ops::Range;
use std::sync::LazyLock;

use chrono::NaiveDate;
use regex::Regex;

use crate::support::regex;
use crate::wire::Nanos;

const DAY: Nanos = Nanos::seconds(86_400);

static CLOCK: LazyLock<Regex> = LazyLock::new(|| {
    regex(
        r"(?x-u)
        (?: (?<date> \d{4}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d) | \d\d?[-\x20][A-Za-z]{3,9}[-\x20]\d{2,4} | [A-Za-z]{3}\x20+\d\d?(?:,?\x20\d{4})? ) [T_\x20\t,;-]{1,3} )?
        (?<hour>\d\d?) : (?<minute>[0-5]\d) : (?<second>[0-6]\d) (?: [.,] (?<fraction>\d{1,9}) | : (?<millis>\d{3}) )?
        (?: Z | [+-]\d\d:?\d\d\b )? (?: \x20? (?<half>[AaPp][Mm]) \b )?",
    )
});
static SECONDS: LazyLock<Regex> = LazyLock::new(|| regex(r"(?-u)^[\x20\t\[(<+]*(?:[tT]=)?(\d{1,10}[.,]\d{3,9})\b"));
static MINUTES: LazyLock<Regex> = LazyLock::new(|| regex(r"(?-u)^[\x20\t\[(]*([0-5]?\d)?:([0-5]\d\.\d{3,9})\b"));
static EPOCH: LazyLock<Regex> =
    LazyLock::new(|| regex(r#"(?i-u)\b(?:ts?|time\w*)"?[:=]\x20?(1\d{9}(?:\.\d{1,9})?)\b"#));
static LONE_DATE: LazyLock<Regex> =
    LazyLock::new(|| regex(r"(?-u)\b(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})\b"));

pub enum Stamp {
    /// A time of day, and the date as it was written.
    Clock(Nanos, Option<String>),
    Seconds(Nanos),
    /// What is left of a time without its hours, or its minutes too, and how often that comes round.
    Cyclic(Nanos, Nanos),
}

/// Takes the time out of a line, with anything else that could be mistaken for bytes.
pub fn split(line: String) -> (Option<Stamp>, String) {
    let mut text = line;
    let found = clock(&text).or_else(|| part_of_an_hour(&text)).or_else(|| {
        let digits = SECONDS.captures(&text).or_else(|| EPOCH.captures(&text))?.get(1)?;
        Some((Stamp::Seconds(crate::support::encoding::seconds(digits.as_str())?), digits.range()))
    });
    let stamp = found.map(|(stamp, range)| {
        text.replace_range(range, "@");
        stamp
    });
    if let Some(date) = Some(&text).filter(|text| text.contains(['-', '/', '.'])).and_then(|text| LONE_DATE.find(text))
    {
        text.replace_range(date.range(), "@");
    }
    (stamp, text)
}

fn part_of_an_hour(text: &str) -> Option<(Stamp, Range<usize>)> {
    let found = MINUTES.captures(text)?;
    let (minutes, seconds) =
        (found.get(1).and_then(|digits| digits.as_str().parse::<i64>().ok()), Nanos::parse_seconds(&found[2])?);
    let period = Nanos::seconds(if minutes.is_some() { 3600 } else { 60 });
    Some((Stamp::Cyclic(Nanos::seconds(minutes.unwrap_or(0) * 60) + seconds, period), found.get(0)?.range()))
}

impl Stamp {
    pub fn is_whole_second(&self) -> bool {
        let (Stamp::Clock(time, _) | Stamp::Seconds(time) | Stamp::Cyclic(time, _)) = self;
        time.0 % Nanos::seconds(1).0 == 0
    }
}

fn clock(text: &str) -> Option<(Stamp, Range<usize>)> {
    // A stamp stands near the start of a line, or after a frame; a dump of megabytes has none.
    let found = CLOCK.captures(text.get(..text.len().min(2000))?)?;
    let mut range = found.get(0)?.range();
    let number = |name: &str| found.name(name).and_then(|digits| digits.as_str().parse::<i64>().ok());
    // Bytes joined by colons look like a time too, but there are more of them.
    let (before, after) = (&text.as_bytes()[..range.start], &text.as_bytes()[range.end..]);
    let continues = matches!(after, [b':', a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit() && found.name("fraction").is_none());
    let is_bare = found.name("date").or(found.name("fraction")).is_none();
    let follows =
        matches!(before, [.., a, b, b':'] | [.., a, b':', b] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit());
    if continues
        || is_bare && follows
        || matches!(before, [.., a, b':'] | [.., a] if a.is_ascii_digit())
        || number("hour")? > 23
    {
        return None;
    }
    let hour = match found.name("half").map(|half| half.as_str().starts_with(['p', 'P'])) {
        Some(is_afternoon) => number("hour")? % 12 + if is_afternoon { 12 } else { 0 },
        None => number("hour")?,
    };
    let fraction = match found.name("fraction").or(found.name("millis")) {
        // In a table with commas, what follows the seconds may be the first byte.
        Some(digits) if digits.len() < 3 && text[..digits.start()].ends_with(',') => {
            range.end = digits.start() - 1;
            Nanos::ZERO
        }
        // socat 1.7 pads its microseconds to nine digits.
        Some(digits) if digits.len() == 9 && digits.as_str().starts_with("000") && text.contains("length=") => {
            Nanos::micros(number("fraction")?)
        }
        Some(digits) => Nanos(digits.as_str().parse::<i64>().ok()? * 10i64.pow(9 - digits.len() as u32)),
        None => Nanos::ZERO,
    };
    let time = Nanos::seconds(hour * 3600 + number("minute")? * 60 + number("second")?) + fraction;
    Some((Stamp::Clock(time, found.name("date").map(|date| date.as_str().to_owned())), range))
}

/// Turns stamps into times since the first one.
#[derive(Default)]
pub struct Calendar {
    /// The first stamp, since the Unix epoch if the log says which day it is.
    first: Option<Nanos>,
    midnight: Nanos,
    latest: Nanos,
}

impl Calendar {
    /// Returns the time, and for the first stamp that is a time of day, the capture's origin.
    pub fn time(&mut self, stamp: &Stamp) -> (Nanos, Option<Nanos>) {
        let absolute = match stamp {
            Stamp::Seconds(seconds) if seconds.0 < Nanos::seconds(1_000_000_000).0 => return (*seconds, None),
            Stamp::Seconds(seconds) => *seconds,
            Stamp::Cyclic(time, period) => {
                if self.midnight + *time + period.scale(0.5) < self.latest {
                    self.midnight = self.midnight + *period;
                }
                self.latest = self.midnight + *time;
                return (self.latest, None);
            }
            Stamp::Clock(time, date) => {
                // 03/11 could be March or November, so only year-first and dotted dates are read.
                let read = |date: &String| {
                    ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y"]
                        .iter()
                        .find_map(|form| NaiveDate::parse_from_str(date, form).ok().filter(|_| date.len() == 10))
                };
                match date
                    .as_ref()
                    .and_then(read)
                    .and_then(|day| day.and_hms_opt(0, 0, 0)?.and_utc().timestamp_nanos_opt())
                {
                    Some(midnight) => self.midnight = Nanos(midnight),
                    None if self.midnight + *time + DAY.scale(0.5) < self.latest => self.midnight = self.midnight + DAY,
                    None => {}
                }
                self.midnight + *time
            }
        };
        self.latest = absolute;
        let origin = self.first.is_none().then_some(absolute);
        (absolute - *self.first.get_or_insert(absolute), origin)
    }
}
