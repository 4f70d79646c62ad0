//! Grouping frames into transactions, and the findings about who answered what.

use std::borrow::Cow;

use super::damage::Inspector;
use crate::protocol::{Due, Heard, Integrity, Protocol, Talk};
use crate::transaction::{Blame, Frame, Meaning, Outcome, ProtocolId, Role, Rule, Severity, Transaction};
use crate::wire::{Loss, Nanos, Setup, Span, Timing};

/// Noise keeps a waiting transaction open for at most this many frames.
const MOST_FRAMES: usize = 16;
/// After this many requests in a row were heard twice and then answered, the tap is taken to echo.
const ECHO_STREAK: usize = 2;
/// An unanswered request is remembered for this many later ones, in case its reply still comes.
const DEBT_REQUESTS: usize = 2;

/// A transaction that a reply may yet join.
struct Open {
    transaction: Transaction,
    due: Due,
    echoed: bool,
}

impl Open {
    fn request(&self) -> &Frame {
        &self.transaction.frames[0]
    }
}

/// A request that was given up for unanswered.
struct Debt {
    protocol: Option<ProtocolId>,
    request: Frame,
    /// How long the master waited before it went on, if it has.
    waited: Option<Span>,
    later_requests: usize,
}

/// What came just before, which decides whether a reply that nobody awaits is a fault.
#[derive(Clone, Copy, PartialEq)]
enum Context {
    /// The request may have been missed.
    Unsure,
    Broadcast,
    Settled,
}

pub struct Pairer {
    pub done: Vec<Transaction>,
    pub setup: Setup,
    /// The order of the two directions is a logger's, not the bus's.
    pub order_unknown: bool,
    timeout: Nanos,
    waiting: Option<Open>,
    /// The unanswered request before `waiting`. It is held back in case the master was only impatient.
    overtaken: Option<Open>,
    debt: Option<Debt>,
    context: Context,
    /// The last request that got no usable answer.
    failed: Vec<u8>,
    /// The end of the last frame, if that was intact.
    previous: Option<(ProtocolId, Span)>,
    slowest_reply: Option<Nanos>,
    master_timeout: Option<Nanos>,
    doubled_streak: usize,
    inspector: Inspector,
}

/// A frame's bytes as its protocol reads them.
pub fn characters<'a>(protocol: &dyn Protocol, bytes: &'a [u8]) -> Cow<'a, [u8]> {
    if protocol.spec().seven_bit && !bytes.is_ascii() {
        bytes.iter().map(|byte| byte & 0x7F).collect()
    } else {
        bytes.into()
    }
}

fn mismatch(protocol: &dyn Protocol, request: &Frame, response: &Frame) -> Option<String> {
    let comparable = request.is_intact() && response.is_intact();
    comparable
        .then(|| protocol.mismatch(&characters(protocol, &request.bytes), &characters(protocol, &response.bytes)))?
}

fn answers(protocol: &dyn Protocol, request: &Frame, response: &Frame) -> bool {
    request.is_intact() && response.is_intact() && mismatch(protocol, request, response).is_none()
}

impl Pairer {
    pub fn new(timeout: Nanos) -> Self {
        Pairer {
            done: Vec::new(),
            setup: Setup::default(),
            order_unknown: false,
            timeout,
            waiting: None,
            overtaken: None,
            debt: None,
            context: Context::Unsure,
            failed: Vec::new(),
            previous: None,
            slowest_reply: None,
            master_timeout: None,
            doubled_streak: 0,
            inspector: Inspector::default(),
        }
    }

    pub fn talk(&self, id: ProtocolId) -> Talk<'_> {
        let waiting = self.waiting.as_ref().filter(|open| open.transaction.protocol == Some(id));
        Talk {
            pending: waiting.map(|open| (&open.request().bytes[..], open.request().end)),
            echo_due: self.doubled_streak >= ECHO_STREAK && waiting.is_some_and(|open| !open.echoed),
            timeout: self.timeout,
            slowest_reply: self.slowest_reply,
            master_timeout: self.master_timeout,
        }
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting.is_some()
    }

    /// When to stop waiting. It is later than the time-out, so that a late reply still joins its request.
    pub fn deadline(&self) -> Option<Nanos> {
        let open = self
            .waiting
            .as_ref()
            .filter(|open| open.transaction.setup.timing != Timing::None && !self.order_unknown)?;
        Some(open.request().end.max + self.timeout + self.timeout.max(Nanos::millis(500)))
    }

    fn begin(
        &self,
        protocol: Option<ProtocolId>,
        frame: Option<Frame>,
        outcome: Outcome,
        meaning: Meaning,
    ) -> Transaction {
        let time = frame.as_ref().map_or(Nanos::ZERO, |frame| frame.start.estimate());
        let mut frames = Vec::with_capacity(2);
        frames.extend(frame);
        Transaction {
            protocol,
            time,
            setup: self.setup,
            outcome,
            retry: false,
            waited: None,
            profile: None,
            frames,
            meaning,
        }
    }

    pub fn frame(&mut self, id: ProtocolId, protocol: &mut dyn Protocol, mut frame: Frame, integrity: Integrity) {
        frame.gap = self.previous.filter(|(previous, _)| *previous == id).map(|(_, end)| frame.start - end);
        self.previous = frame.is_intact().then_some((id, frame.end));
        match frame.role {
            Role::Request if self.is_echo(&frame) => self.echo(frame),
            Role::Request => self.request(id, protocol, frame, integrity),
            Role::Response => self.response(id, protocol, frame, integrity),
            Role::Control | Role::Noise => {
                protocol.control();
                let mut meaning = Meaning { summary: "End of exchange".to_owned(), ..Meaning::default() };
                self.inspector.frame(&frame, integrity, None, &mut meaning.audit);
                let start = frame.start;
                self.aside(Some(id), frame, meaning);
                self.give_up(Some(start));
            }
        }
    }

    /// Puts a frame that is neither request nor reply into the transaction that it interrupts, or on its own.
    fn aside(&mut self, protocol: Option<ProtocolId>, frame: Frame, meaning: Meaning) {
        if self.waiting.as_ref().is_some_and(|open| open.transaction.frames.len() >= MOST_FRAMES) {
            self.abandon();
        }
        match &mut self.waiting {
            Some(open) => {
                open.transaction.frames.push(frame);
                open.transaction.meaning.audit.findings.extend(meaning.audit.findings);
            }
            None => self.done.push(self.begin(protocol, Some(frame), Outcome::Aside, meaning)),
        }
    }

    /// Returns whether the noise may hide a frame.
    pub fn noise(&mut self, protocol: Option<ProtocolId>, frame: Frame) -> bool {
        let mut meaning = Meaning::default();
        let appended = !self.setup.trial && self.inspector.noise(&frame, protocol.is_some(), &mut meaning.audit);
        meaning.summary = match (self.setup.line.filter(|_| self.setup.trial), protocol) {
            (Some(line), _) => format!("Heard while trying {line}"),
            _ if appended => "Trailing bytes".to_owned(),
            (None, Some(_)) => "Noise".to_owned(),
            (None, None) => "Unrecognised bytes".to_owned(),
        };
        if !appended && frame.bytes.len() > 2 {
            (self.context, self.previous) = (Context::Unsure, None);
            if let Some(open) = self.waiting.as_mut().filter(|_| frame.bytes.len() > 3) {
                open.due = Due::Unknown;
            }
        }
        self.aside(protocol, frame, meaning);
        !appended
    }

    pub fn loss(&mut self, time: Nanos, loss: Loss) {
        self.abandon();
        let mut meaning = Meaning { summary: "Gap in the capture".to_owned(), ..Meaning::default() };
        meaning.audit.fail(
            Rule::CaptureGap,
            Blame::Line,
            format!("{}; nobody is blamed for what was not heard.", loss.explanation()),
        );
        self.done.push(Transaction { time, ..self.begin(None, None, Outcome::Aside, meaning) });
    }

    /// The capture ends, having listened until then. A slave is blamed only if its whole time-out was heard.
    pub fn finish(&mut self, heard_until: Nanos) {
        let timing = self.setup.timing;
        let is_overdue = |open: &Open| open.request().end.max + self.timeout + timing.latency() < heard_until;
        if timing.is_bounded() && self.waiting.as_ref().is_some_and(is_overdue) {
            self.give_up(None);
        }
        self.abandon();
    }

    /// Ends whatever is open, blaming nobody, because the capture stops or skips here.
    fn abandon(&mut self) {
        if let Some(open) = &mut self.waiting {
            open.due = Due::Unknown;
        }
        self.give_up(None);
        (self.context, self.previous, self.debt) = (Context::Unsure, None, None);
    }

    /// Ends the waiting transaction without a reply. `went_on` is when the master next spoke, if it has.
    pub fn give_up(&mut self, went_on: Option<Span>) {
        self.release_overtaken();
        if let Some(open) = self.waiting.take() {
            self.close_unanswered(open, went_on);
        }
    }

    fn release_overtaken(&mut self) {
        if let Some(open) = self.overtaken.take() {
            self.close_unanswered(open, self.waiting.as_ref().map(|next| next.request().start));
        }
    }

    fn close_unanswered(&mut self, mut open: Open, went_on: Option<Span>) {
        let request = open.request().clone();
        let waited = went_on.map(|time| time - request.end).filter(|_| open.transaction.setup.timing != Timing::None);
        open.transaction.waited = waited;
        let Transaction { meaning, outcome, protocol, .. } = &mut open.transaction;
        if open.due == Due::Reply && !self.order_unknown {
            let who = meaning.address.as_ref().map_or("The slave".to_owned(), |address| format!("Unit {address}"));
            let within =
                waited.map_or(String::new(), |waited| format!(" in the {} that the master waited", waited.estimate()));
            meaning.audit.fail(Rule::NoResponse, Blame::Slave, format!("{who} did not answer{within}."));
            *outcome = Outcome::Unanswered;
        } else if self.order_unknown {
            meaning.audit.cannot_tell(Rule::NoResponse, Blame::Slave);
        }
        self.debt = Some(Debt { protocol: *protocol, request, waited, later_requests: 0 });
        self.done.push(open.transaction);
    }

    /// Whether this request is the tap's own repeat of the one that is waiting.
    fn is_echo(&self, frame: &Frame) -> bool {
        let Some(open) = self.waiting.as_ref().filter(|open| !open.echoed && open.request().bytes == frame.bytes)
        else {
            return false;
        };
        let soonest_retry = self.setup.char_time().scale(1.5) + self.setup.timing.latency().min(Nanos::millis(16));
        let gap = (frame.start - open.request().end).estimate();
        let at_once = self.setup.timing.is_bounded() && gap <= soonest_retry;
        let in_time = self.setup.timing == Timing::None || gap < Nanos::millis(100);
        frame.bytes.len() > 1 && !self.order_unknown && (at_once || self.doubled_streak >= ECHO_STREAK && in_time)
    }

    fn echo(&mut self, frame: Frame) {
        let Some(open) = &mut self.waiting else { return };
        open.echoed = true;
        open.transaction.frames.push(Frame { gap: None, ..frame });
        let message = "The request was heard twice; an adapter or a repeater is echoing it.";
        open.transaction.meaning.audit.fail(Rule::Echo, Blame::Line, message);
    }

    fn request(&mut self, id: ProtocolId, protocol: &mut dyn Protocol, frame: Frame, integrity: Integrity) {
        let mut meaning = Meaning::default();
        let due = protocol.request(Heard { bytes: &characters(protocol, &frame.bytes), integrity }, &mut meaning);
        self.inspector.frame(&frame, integrity, None, &mut meaning.audit);
        self.release_overtaken();
        if let Some(open) = &self.waiting {
            self.failed.clone_from(&open.request().bytes);
            if self.setup.timing != Timing::None && open.due == Due::Reply {
                self.master_timeout = Some((frame.start - open.request().end).estimate());
            }
        } else if let Some(debt) = self.debt.as_mut().filter(|debt| debt.later_requests == 0 && debt.waited.is_none()) {
            self.failed.clone_from(&debt.request.bytes);
        }
        self.debt.take_if(|debt| {
            debt.later_requests += 1;
            debt.later_requests > DEBT_REQUESTS
        });
        let repeats = meaning.asks_again || frame.bytes.len() > 1 && frame.bytes == self.failed;
        let (retry, start) = (repeats && !self.failed.is_empty(), frame.start);
        self.failed.clear();
        self.context = if meaning.broadcast { Context::Broadcast } else { Context::Settled };
        let outcome = if due == Due::Nothing { Outcome::NoReplyDue } else { Outcome::Unresolved };
        let mut transaction = Transaction { retry, ..self.begin(Some(id), Some(frame), outcome, meaning) };
        if due == Due::Nothing {
            self.give_up(Some(start));
            if transaction.meaning.broadcast {
                transaction.meaning.audit.pass(Rule::BroadcastAnswered, Blame::Slave);
            }
            self.done.push(transaction);
        } else {
            self.overtaken = self.waiting.replace(Open { transaction, due, echoed: false });
        }
    }

    fn response(&mut self, id: ProtocolId, protocol: &mut dyn Protocol, frame: Frame, integrity: Integrity) {
        let is_for = |open: &Open| open.transaction.protocol == Some(id);
        let Some(waiting) = self.waiting.as_ref().filter(|open| is_for(open)) else {
            self.give_up(None);
            return self.unasked(id, protocol, frame, integrity);
        };
        let objection = mismatch(protocol, waiting.request(), &frame);
        let went_on = waiting.request().start;
        let was_awaited =
            |open: &mut Open| objection.is_some() && is_for(open) && answers(protocol, open.request(), &frame);
        if let Some(mut earlier) = self.overtaken.take_if(was_awaited) {
            let waited = (self.setup.timing != Timing::None).then(|| went_on - earlier.request().end);
            earlier.transaction.waited = waited;
            self.blame_order(waited, &mut earlier.transaction.meaning);
            return self.answer(earlier, protocol, frame, integrity, None);
        }
        let doubled = waiting.echoed || waiting.transaction.retry && self.overtaken.is_some();
        self.doubled_streak = if doubled { self.doubled_streak + 1 } else { 0 };
        self.release_overtaken();
        if let Some(mut open) = self.waiting.take() {
            if !self.order_unknown {
                open.transaction.meaning.audit.pass(Rule::RequestBeforeResponse, Blame::Master);
            }
            self.answer(open, protocol, frame, integrity, objection);
        }
    }

    /// A reply came after the master had gone on, `waited` after its request.
    fn blame_order(&self, waited: Option<Span>, meaning: &mut Meaning) {
        let timeout = self.timeout;
        match waited {
            _ if self.order_unknown => meaning.audit.cannot_tell(Rule::RequestBeforeResponse, Blame::Master),
            // Whether the reply was late is for the timing rules to say.
            Some(waited) if waited.max >= timeout => {}
            _ => {
                let after = waited.map_or(String::new(), |waited| format!(" after {waited}"));
                let message = format!("The master went on{after}, and the reply then came. Lengthen its time-out.");
                let finding = meaning.audit.fail(Rule::RequestBeforeResponse, Blame::Master, message);
                if let Some(waited) = waited {
                    finding.compared(waited, format!("until the reply, or {timeout}"));
                }
            }
        }
    }

    fn answer(
        &mut self,
        open: Open,
        protocol: &mut dyn Protocol,
        frame: Frame,
        integrity: Integrity,
        objection: Option<String>,
    ) {
        let mut transaction = open.transaction;
        let Transaction { frames, meaning, .. } = &mut transaction;
        let request = &frames[0];
        let asked = (request.is_intact() && objection.is_none()).then(|| characters(protocol, &request.bytes));
        let bytes = characters(protocol, &frame.bytes);
        protocol.response(asked.as_deref(), Heard { bytes: &bytes, integrity }, meaning);
        self.inspector.frame(&frame, integrity, meaning.address.as_ref(), &mut meaning.audit);
        let audit = &mut meaning.audit;
        if self.order_unknown {
            [Rule::NoResponse, Rule::UnsolicitedResponse, Rule::ResponseMismatch]
                .into_iter()
                .for_each(|rule| audit.cannot_tell(rule, Blame::Slave));
            audit.cannot_tell(Rule::RequestBeforeResponse, Blame::Master);
        } else {
            [Rule::NoResponse, Rule::UnsolicitedResponse, Rule::Rejected]
                .into_iter()
                .for_each(|rule| audit.pass(rule, Blame::Slave));
            match objection {
                // Where a checksum does not cover both frames, or a frame may have been lost between them, the line
                // could have done it.
                Some(why) if open.due == Due::Unknown => {
                    audit.fail(Rule::ResponseMismatch, Blame::Line, why).severity = Severity::Warning
                }
                Some(why)
                    if integrity == Integrity::Unchecked && frame.bytes.len() > 1 && request.check == frame.check =>
                {
                    audit.fail(Rule::ResponseMismatch, Blame::Line, why);
                }
                Some(why) => _ = audit.fail(Rule::ResponseMismatch, Blame::Slave, why),
                None if asked.is_some() && frame.is_intact() => audit.pass(Rule::ResponseMismatch, Blame::Slave),
                None => {}
            }
        }
        if !frame.is_intact() || meaning.refusal.is_some() {
            self.failed.clone_from(&request.bytes);
        }
        if self.setup.timing != Timing::None && frame.bytes.len() > 1 && frame.bytes != request.bytes {
            let took = (frame.start - request.end).estimate().min(self.timeout);
            self.slowest_reply = self.slowest_reply.max(Some(took));
        }
        frames.push(frame);
        transaction.outcome = Outcome::Answered;
        self.context = Context::Settled;
        self.done.push(transaction);
    }

    fn unasked(&mut self, id: ProtocolId, protocol: &mut dyn Protocol, frame: Frame, integrity: Integrity) {
        let mut meaning = Meaning::default();
        protocol.response(None, Heard { bytes: &characters(protocol, &frame.bytes), integrity }, &mut meaning);
        self.inspector.frame(&frame, integrity, meaning.address.as_ref(), &mut meaning.audit);
        let debt = self.debt.take_if(|debt| debt.protocol == Some(id) && answers(protocol, &debt.request, &frame));
        let audit = &mut meaning.audit;
        match (self.context, debt) {
            _ if self.order_unknown || !frame.is_intact() => {}
            (Context::Broadcast, None) => {
                audit.fail(Rule::BroadcastAnswered, Blame::Slave, "A slave answered a broadcast, which none may do.");
            }
            (_, Some(Debt { request, .. }))
                if self.setup.timing.is_bounded() && (frame.start - request.end).min > self.timeout =>
            {
                let took = frame.start - request.end;
                let message = format!("This reply came {took} after its request; the time-out is {}.", self.timeout);
                audit
                    .fail(Rule::LateResponse, Blame::Slave, message)
                    .compared(took, format!("at most {}", self.timeout));
            }
            (_, Some(Debt { waited: None, later_requests: 0, .. })) if self.setup.timing != Timing::None => {}
            (_, Some(debt)) => self.blame_order(debt.waited, &mut meaning),
            (Context::Unsure, None) => {}
            (Context::Settled, None) => {
                let blame = if frame.bytes.len() == 1 && frame.tap == crate::wire::Tap::Shared {
                    Blame::Line
                } else {
                    Blame::Slave
                };
                audit.fail(
                    Rule::UnsolicitedResponse,
                    blame,
                    "No request was waiting for this reply. Two slaves may share an address.",
                );
            }
        }
        self.done.push(self.begin(Some(id), Some(frame), Outcome::ReplyOnly, meaning));
    }
}
