//! Slaves that answer late, never, only sometimes, or with a refusal.

use crate::diagnosis::case::{Case, Cause, Certainty, percent, share};
use crate::diagnosis::device::DeviceStats;
use crate::diagnosis::symptoms::{Sign, Symptom};
use crate::transaction::{Address, Flaw};
use crate::wire::Nanos;
use crate::wire::text::counted;

const ASK_LESS: &str = "Ask it for less at once or less often, or lengthen the master's time-out.";

const CHECK_REQUEST: &str = "Hold the request against its manual; a register number may be off by one.";

fn of(address: &Address, sign: Sign) -> impl Fn(&Symptom) -> bool + Copy {
    move |symptom| symptom.sign == sign && symptom.is_of(address)
}

pub fn address_scan(case: &mut Case) {
    let summary = case.summary;
    let (silent, present): (Vec<_>, Vec<_>) = summary.units().partition(|(_, device)| device.replies == 0);
    let is_many = silent.len() >= if present.is_empty() { 10 } else { 5 } && silent.len() > present.len();
    if summary.habits.longest_climb < 6 || !is_many {
        return;
    }
    let found = match present.iter().map(|(address, _)| address.as_str()).collect::<Vec<_>>() {
        found if found.is_empty() => "None answered".to_owned(),
        found => format!("These answered: {}", found.join(", ")),
    };
    let evidence = format!("It walked through {} addresses in a row. {found}.", summary.habits.longest_climb);
    let is_absent = |symptom: &Symptom| silent.iter().any(|(address, _)| symptom.is_of(address));
    case.find(Cause::AddressScan, Certainty::Likely, None, "the master is scanning for slaves")
        .explaining(|symptom| matches!(symptom.sign, Sign::Silence | Sign::Hasty) && is_absent(symptom))
        // A scanner asks what it likes, and any answer shows a slave.
        .explaining(|symptom| symptom.sign == Sign::Refusal)
        .state(
            evidence,
            "Silent addresses are no fault during a scan. If a unit is missing, check its address, speed and parity.",
        );
}

/// A slave and a time-out that do not suit each other. The slave is at fault if it is over its limit.
pub fn late_replies(case: &mut Case) {
    let summary = case.summary;
    let mut units: Vec<_> = summary.units().collect();
    // One late slave upsets the exchanges of others, so the latest goes first.
    units.sort_by_key(|(_, device)| std::cmp::Reverse(device.response_times.quantile(0.9)));
    for (address, device) in units {
        slow_slave(case, address, device);
        short_timeout(case, address, device);
        out_of_step(case, address, device);
    }
}

/// What a reply does that comes when nobody expects it.
fn is_aftermath(symptom: &Symptom) -> bool {
    symptom.is_overdue && (symptom.is_upset() || matches!(symptom.sign, Sign::SecondReply | Sign::Glitch | Sign::Hasty))
        || matches!(symptom.sign, Sign::KnockOn | Sign::Stale)
}

/// Whether the master waits for the unit as long as it has to.
fn was_patient(device: &DeviceStats) -> bool {
    let waited = device.given_up.median().or(device.waits.median());
    waited.zip(device.reply_limit).is_some_and(|(waited, limit)| waited >= limit.scale(0.95))
}

/// Whose fault a late reply is, in what words, and the cure.
fn lateness(address: &Address, device: &DeviceStats) -> (Cause, String, &'static str) {
    match was_patient(device) {
        true => (Cause::SlowSlave, format!("unit {address} is slow"), ASK_LESS),
        false => (
            Cause::TimeoutTooShort,
            format!("the master's time-out is too short for unit {address}"),
            "Set it well above the slowest response time.",
        ),
    }
}

fn slow_slave(case: &mut Case, address: &Address, device: &DeviceStats) {
    let (over, times) = (case.tally(of(address, Sign::OverLimit)), &device.response_times);
    let others = case.summary.units().filter(|(other, _)| *other != address);
    let quickest = others.filter_map(|(_, other)| other.response_times.median()).min();
    let lags =
        device.awaited.median().zip(quickest).is_some_and(|(own, other)| own > Nanos::millis(500) && own > other * 10);
    // A slave that is within its limit as a rule may be pushed over it by the requests that pile up.
    let is_mostly_in_time =
        times.quantile(0.4) <= device.reply_limit && device.given_up.median().is_some() && !was_patient(device);
    if over.count == 0 && !lags || is_mostly_in_time {
        return;
    }
    let usual = times
        .median()
        .zip(times.max())
        .map(|(median, most)| format!("It takes {median} as a rule, and up to {most}. "));
    let evidence = format!(
        "{}{} of its {} over the limit.{}{}",
        usual.unwrap_or_default(),
        over.count,
        counted(device.replies.max(over.count), "reply") + " came",
        case.when(&over),
        case.occasion(&over, device.has_several_requests())
    );
    let is_likely = over.count >= 2 || over.count == 1 && device.replies <= 3;
    let certainty =
        Certainty::likely_if(is_likely).proved_if(is_likely && over.count >= 3 && device.given_up.count() == 0);
    case.find(Cause::SlowSlave, certainty, Some(address), &format!("unit {address} is slow"))
        .explaining(|symptom| of(address, Sign::OverLimit)(symptom) || over.count > 0 && is_aftermath(symptom))
        .explaining(|symptom| {
            is_likely && matches!(symptom.sign, Sign::Silence | Sign::Overtaken) && symptom.is_of(address)
        })
        .explaining_up_to(over.count * 2, |symptom| {
            symptom.is_overdue && matches!(symptom.sign, Sign::Silence | Sign::Overtaken)
        })
        .state(evidence, ASK_LESS);
}

fn short_timeout(case: &mut Case, address: &Address, device: &DeviceStats) {
    let overtaken = case.tally(|symptom| {
        matches!(symptom.sign, Sign::Overtaken | Sign::Hasty | Sign::OverLimit) && symptom.is_of(address)
    });
    let silences = case.count(of(address, Sign::Silence));
    // The reply may never be heard whole, if it always runs into the master's next request.
    let run_into = case.count(|symptom| symptom.is_wreckage() && symptom.is_overdue);
    let calm = case.count(|symptom| (symptom.is_damage() || symptom.is_wreckage()) && !symptom.is_overdue);
    let slight = case
        .count(|symptom| matches!(symptom.sign, Sign::Damage(_, Flaw::OneByte | Flaw::LastByte) | Sign::SecondReply));
    let collides = run_into >= 3
        && (silences / 4..=silences * 3).contains(&run_into)
        && run_into > calm * 2
        && run_into > slight * 2;
    // Or it may pass for the answer to the retry, which a slave that only missed requests would not do every time.
    let first_tries = device.requests - device.retries;
    let needs_retry = device.answered_retries >= 4
        && share(device.replies.saturating_sub(device.answered_retries), first_tries) < 0.1;
    // Replies that come at the very end of the wait have fellows that came just after it.
    let is_marginal = silences >= 3
        && (device.answered_retries * 3 >= silences || overtaken.count >= 2)
        && device
            .awaited
            .quantile(0.8)
            .zip(device.waits.min())
            .is_some_and(|(took, waited)| took > waited.scale(0.75) && took > Nanos::millis(40));
    let needs_retry = needs_retry || is_marginal;
    let lost = case.count(|symptom| matches!(symptom.sign, Sign::Orphan | Sign::AnsweredDamage) && !symptom.is_overdue);
    if !collides && !needs_retry && overtaken.count <= lost {
        return;
    }
    let waited = device
        .given_up
        .median()
        .or(device.waits.min())
        .map_or(String::new(), |waited| format!(" after about {waited}"));
    let needs = device.response_times.max().map_or(String::new(), |most| format!(" The unit takes up to {most}."));
    let stale = match case.count(|symptom| symptom.sign == Sign::Stale) {
        0 => String::new(),
        stale => format!(
            " The master took a late reply for the next answer {}, and got wrong values.",
            counted(stale, "time")
        ),
    };
    let evidence = match overtaken.count {
        0 if collides => {
            format!("The master gave up on it{waited}, and {} then ran into something.", counted(run_into, "frame"))
        }
        0 if is_marginal => format!("The master gave up on it {}{waited}.{needs}", counted(silences, "time")),
        0 => format!("Its replies come only after the master has given up{waited} and asked again."),
        count => format!(
            "The master went on{waited}, before it could answer, {}.{needs}{stale}{}",
            counted(count, "time"),
            case.when(&overtaken)
        ),
    };
    let is_likely = collides
        || needs_retry
        || overtaken.count >= 2
        || device.requests <= 4
        || silences == 0 && calm == 0 && device.given_up.count() == 1;
    let late = overtaken.count + run_into + if needs_retry { silences } else { 0 };
    // Against: on a line that garbles more than that, a master goes on at odd moments anyway.
    let is_likely = is_likely && (collides || calm <= late);
    let (cause, claim, remedy) = lateness(address, device);
    case.find(cause, Certainty::likely_if(is_likely), Some(address), &claim)
        .explaining(|symptom| {
            matches!(symptom.sign, Sign::Overtaken | Sign::Hasty | Sign::OverLimit) && symptom.is_of(address)
                || is_likely && is_aftermath(symptom)
        })
        .explaining_up_to(late * 6, of(address, Sign::Silence))
        .explaining_up_to(late, |symptom| symptom.is_overdue && symptom.sign == Sign::Silence)
        .explaining_up_to(late / 2, Symptom::is_upset)
        .state(evidence, remedy);
}

/// A unit that is later than a whole poll cycle answers each request with the reply to an earlier one.
fn out_of_step(case: &mut Case, address: &Address, device: &DeviceStats) {
    let (mismatches, silences) = (case.count(of(address, Sign::Mismatch)), case.count(of(address, Sign::Silence)));
    let slowest = device.awaited.quantile(0.9).filter(|took| *took > Nanos::millis(300));
    if mismatches < 3
        || silences < 3 && slowest.is_none()
        || case.garbled() > mismatches
        || !device.has_several_requests()
    {
        return;
    }
    let evidence = format!(
        "{} of its replies fit another request than the one before them, and it is often silent or late.",
        mismatches
    );
    case.find(Cause::SlowSlave, Certainty::Likely, Some(address), &format!("unit {address} is slow"))
        .explaining(|symptom| {
            symptom.is_of(address) && (symptom.is_upset() || matches!(symptom.sign, Sign::Silence | Sign::SecondReply))
        })
        .state(evidence, ASK_LESS);
}

pub fn dead(case: &mut Case) {
    let (summary, wreckage) = (case.summary, case.count_all(Symptom::is_wreckage));
    for (address, device) in summary.units() {
        let is_missed =
            |symptom: &Symptom| matches!(symptom.sign, Sign::Silence | Sign::Unreachable) && symptom.is_of(address);
        let (missed, unreachable) = (case.tally(is_missed), case.count(of(address, Sign::Unreachable)));
        let others = summary.units().any(|(other, device)| other != address && device.answers > 0);
        let contrast = if others { ", while other units answer" } else { "" };
        // An outage like the earlier ones may just not be over yet.
        let has_stopped = device.missed_since >= 3 + device.most_missed * 3
            && (device.polls_missed_since >= 2 || device.missed_since >= 8)
            && share(missed.count, device.timeouts) > 0.5;
        // Its replies may be the late ones, and never get through.

        let may_be_late = (case.has(Cause::TimeoutTooShort) || case.has(Cause::SlowSlave))
            && (wreckage * 2 >= missed.count || device.replies > 0);
        let (claim, evidence) = match device.last_reply {
            _ if missed.count == 0 || case.count(|symptom| symptom.is_unheard_call() && symptom.is_of(address)) > 0 => {
                continue;
            }
            _ if unreachable > 0 && device.answers == 0 => (
                format!("unit {address} is dead or absent behind the gateway"),
                format!("The gateway could not reach it {}{contrast}.", counted(unreachable, "time")),
            ),
            // On a disturbed line, another's reply may be put down to it.
            Some(_)
                if device.answers * 20 <= missed.count
                    && device.replies * 10 <= missed.count
                    && device.most_missed > 3 =>
            {
                (
                    format!("unit {address} is dead or absent"),
                    format!("It answered none of {} plainly{contrast}.", counted(device.requests, "request")),
                )
            }
            None => (
                format!("unit {address} is dead or absent"),
                format!("It answered none of {}{contrast}.", counted(device.requests, "request")),
            ),
            Some(last) if has_stopped => (
                format!("unit {address} died {}", case.at(last)),
                format!(
                    "It answered {} until then, and none of {} since{contrast}.",
                    counted(device.replies, "time"),
                    counted(device.missed_since, "request")
                ),
            ),
            Some(_) => continue,
        };
        case.find(Cause::DeadSlave, Certainty::likely_if(missed.count >= 2), Some(address), &claim)
            .imitable_if(may_be_late)
            .explaining(is_missed)
            .state(evidence, "Check its power, address, speed and parity, and that A and B are not swapped at it.");
    }
}

pub fn refusals(case: &mut Case) {
    for (address, device) in case.summary.units() {
        let kinds = [
            (
                &[Sign::Busy, Sign::Unreachable][..],
                Cause::BusySlave,
                "is busy at times",
                "The requests are not at fault. Ask less often, or have the master try again after a pause.",
            ),
            (&[Sign::Refusal], Cause::RefusedRequests, "refuses requests", CHECK_REQUEST),
        ];
        for (signs, cause, claim, remedy) in kinds {
            let is_it = |symptom: &Symptom| signs.contains(&symptom.sign) && symptom.is_of(address);
            let tally = case.tally(is_it);
            if tally.count == 0 {
                continue;
            }
            let occasion = case.occasion(&tally, device.has_several_requests());
            let evidence = format!(
                "It refused {} of {}. {}{occasion}{}",
                tally.count,
                counted(device.requests.max(tally.count), "request"),
                tally.example,
                case.when(&tally)
            );
            // On a line that garbles enough, some garbage passes for a refusal. And an EOT that is all that is ever heard may
            // be the master's own.
            let may_be_damage = tally.count <= 2 && tally.count * 20 <= case.garbled();
            let may_be_masters = device.has_unchecked_refusals && case.summary.plain_replies == 0 && tally.count >= 20;
            let certainty = Certainty::Possible.proved_if(!may_be_damage && !may_be_masters);
            case.find(cause, certainty, Some(address), &format!("unit {address} {claim}"))
                .imitable_if(device.has_unchecked_refusals)
                .explaining(is_it)
                .state(evidence, remedy);
        }
    }
}

pub fn intermittent(case: &mut Case) {
    for (address, device) in case.summary.units() {
        let missed = case.tally(of(address, Sign::Silence));
        if missed.count == 0 || case.count(|symptom| symptom.is_unheard_call() && symptom.is_of(address)) > 0 {
            continue;
        }
        if device.is_selective() {
            let evidence = format!(
                "It never answers \"{}\", and always answers something else. That may be this reply, come late.",
                missed.request.text
            );
            let (cause, claim, remedy) = lateness(address, device);
            case.find(cause, Certainty::Possible, Some(address), &claim).state(evidence, remedy);
            case.find(
                Cause::RefusedRequests,
                Certainty::Possible,
                Some(address),
                &format!("unit {address} ignores one request"),
            )
            .explaining(of(address, Sign::Silence))
            .state(
                format!("\"{}\" went unanswered {}.", missed.request.text, counted(missed.request.count, "time")),
                CHECK_REQUEST,
            );
            continue;
        }
        // Against: chance does not miss exactly every other request. A reply that is late by one poll does.
        let is_every_other = device.most_missed == 1 && missed.count >= 8 && missed.count * 2 + 2 >= device.requests;
        let evidence = format!(
            "It missed {} of {} ({}).{}{}",
            missed.count,
            counted(device.requests, "request"),
            percent(missed.count, device.requests),
            case.when(&missed),
            case.occasion(&missed, device.has_several_requests())
        );
        case.find(
            Cause::IntermittentSlave,
            Certainty::likely_if(missed.count >= 3 && !case.has_rival_for(address) && !is_every_other),
            Some(address),
            &format!("unit {address} is intermittent"),
        )
        .explaining(of(address, Sign::Silence))
        .state(evidence, "Check its terminals, its supply and the stub that leads to it.");
    }
}
