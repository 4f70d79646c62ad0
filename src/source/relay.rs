//! A running capture: the thread that takes what the listeners hear, settles the line settings, records, and passes it on.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, anyhow, bail};

use super::Endpoint;
use super::hunt::{Finding, Hunter, strip_parity};
use super::listener::{Heard, Inbox, Listener};
use super::recorder::{Recorder, RecordingPlan};
use super::spool::{Message, Spool};
use super::trigger::Trigger;
use crate::context::Context;
use crate::wire::{Chunk, Event, Line, Mode, Nanos, Setup, Sink, Tap, Timing};

/// How often what was heard is written and passed on. A kill loses no more than this.
const PERIOD: Duration = Duration::from_millis(20);
const SILENT: Nanos = Nanos::seconds(5);
pub const SILENCE_ADVICE: &str =
    "The line is silent. Check that the master is running, and the tap's A, B and ground wires.";

#[derive(Clone, Default)]
pub struct Plan {
    /// One tap, or the master's pair and the slaves'.
    pub endpoints: Vec<Endpoint>,
    /// What is not given is found by listening.
    pub baud: Option<u32>,
    pub mode: Option<Mode>,
    pub latency: Option<Nanos>,
    pub duration: Option<Nanos>,
    pub recording: Option<RecordingPlan>,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub bytes: u64,
    pub duration: Nanos,
    pub trigger_matches: Option<u64>,
}

pub struct Capture {
    spool: Arc<Spool>,
    stop: Arc<AtomicBool>,
    relay: Option<JoinHandle<Result<Totals>>>,
    /// Set once the ports are closed and the recording is complete.
    pub is_recorded: Arc<AtomicBool>,
}

impl Capture {
    /// Opens the sources and the recording. The capture runs until `stop` is set, or its plan or its sources end it.
    pub fn start(plan: Plan, context: &Arc<Context>, stop: Arc<AtomicBool>) -> Result<Self> {
        plan.recording.as_ref().map_or(Ok(()), RecordingPlan::verify)?;
        let taps: &[Tap] = match &plan.endpoints[..] {
            [_] => &[Tap::Shared],
            [first, second] if first != second => &[Tap::Master, Tap::Slave],
            _ => bail!("give one source, or two different ones for the pairs of a four-wire bus, the master's first"),
        };
        let hunter = Hunter::new(plan.baud, plan.mode);
        let line = hunter.line();
        // The wall clock is read this once, so setting it later moves nothing.
        let (start, origin) = (Instant::now(), Nanos::from(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()));
        let inbox = Arc::new(Inbox::new(start, line));
        let listener = |(endpoint, &tap): (&Endpoint, &Tap)| {
            Ok(Listener {
                endpoint: endpoint.clone(),
                port: endpoint.open(line)?,
                tap,
                line,
                latency: plan.latency,
                inbox: inbox.clone(),
            })
        };
        let listeners = plan.endpoints.iter().zip(taps).map(listener).collect::<Result<Vec<_>>>()?;

        let has_speed = listeners.iter().any(|listener| listener.port.has_speed());
        let hunter = Some(hunter).filter(|_| has_speed && (plan.baud.is_none() || plan.mode.is_none()));
        let knows_line = has_speed || plan.baud.is_some();
        let setup = Setup::new(knows_line.then_some(line), listeners[0].timing());
        let trigger = plan
            .recording
            .as_ref()
            .and_then(|recording| recording.trigger.clone())
            .map(|trigger| Trigger::new(trigger, context));
        let recorder =
            plan.recording.clone().map(|recording| Recorder::create(recording, origin, setup)).transpose()?;
        let mut outlet = Outlet { recorder, trigger, batch: Vec::new(), setup: None, bytes: 0 };
        outlet.event(Event::Origin(origin))?;
        outlet.set_up(setup)?;
        outlet.notice(greeting(&plan, setup, hunter.is_some()));

        let (spool, is_recorded) = (Arc::new(Spool::default()), Arc::new(AtomicBool::new(false)));
        let relay = Relay {
            inbox,
            spool: spool.clone(),
            context: context.clone(),
            outlet,
            hunter,
            on_trial: Vec::new(),
            found: None,
            knows_line,
            open_sources: listeners.len(),
        };
        let listeners: Vec<_> = listeners.into_iter().map(|listener| std::thread::spawn(|| listener.run())).collect();
        let (stopped, recorded, outflow) = (stop.clone(), is_recorded.clone(), spool.clone());
        let relay = std::thread::spawn(move || {
            let totals = relay.run(listeners, plan.duration, &stopped);
            recorded.store(true, Ordering::Relaxed);
            outflow.close();
            totals
        });
        Ok(Capture { spool, stop, relay: Some(relay), is_recorded })
    }

    /// Waits for what comes next, at most a moment, and gives it to `sink`. Returns false once everything has come.
    pub fn pass_on(&self, sink: &mut dyn Sink) -> Result<bool> {
        let Some(batch) = self.spool.take()? else { return Ok(false) };
        for message in batch {
            match message {
                Message::Event(event) => sink.event(&event)?,
                Message::Notice(text) => sink.notice(&text),
            }
        }
        Ok(true)
    }

    /// Stops the capture if it still runs, and waits for the recording to be complete.
    pub fn finish(mut self) -> Result<Totals> {
        self.join().unwrap_or(Ok(Totals::default()))
    }

    fn join(&mut self) -> Option<Result<Totals>> {
        self.stop.store(true, Ordering::Relaxed);
        Some(self.relay.take()?.join().unwrap_or_else(|_| {
            Err(anyhow!("the capture stopped on an internal error; the recording is intact up to there"))
        }))
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.join();
    }
}

fn greeting(plan: &Plan, setup: Setup, is_hunting: bool) -> String {
    let sources = plan.endpoints.iter().map(Endpoint::to_string).collect::<Vec<_>>().join(" and ");
    match (setup.line, setup.timing) {
        (Some(line), _) if is_hunting => {
            format!("Listening on {sources}, and finding the line settings. Trying {line} first.")
        }
        (Some(line), Timing::Buffered(latency)) => {
            format!("Listening on {sources} at {line}; times are up to {latency} late.")
        }
        (None, Timing::Buffered(_)) => {
            format!("Listening on {sources}, which has no speed to find; give the bus's to have its timing judged.")
        }
        _ => format!(
            "Listening on {sources}. Its delay is not known, so timing is shown but not judged; --latency gives a bound."
        ),
    }
}

/// Where settled events go: into the recording first, and then into the batch for the spool.
struct Outlet {
    recorder: Option<Recorder>,
    trigger: Option<Trigger>,
    batch: Vec<Message>,
    setup: Option<Setup>,
    bytes: u64,
}

impl Outlet {
    fn record(&mut self, event: Option<&Event>) -> Result<()> {
        match (&mut self.recorder, &mut self.trigger, event) {
            (Some(recorder), Some(trigger), _) => trigger.event(event, &mut |kept| recorder.event(kept)),
            (Some(recorder), None, Some(event)) => recorder.event(event),
            _ => Ok(()),
        }
    }

    fn event(&mut self, event: Event<'static>) -> Result<()> {
        self.record(Some(&event))?;
        self.batch.push(Message::Event(event));
        Ok(())
    }

    fn set_up(&mut self, setup: Setup) -> Result<()> {
        if self.setup.replace(setup) == Some(setup) { Ok(()) } else { self.event(Event::Setup(setup)) }
    }

    fn chunk(&mut self, setup: Setup, chunk: Chunk<'static>) -> Result<()> {
        self.bytes += chunk.bytes.len() as u64;
        self.set_up(setup)?;
        self.event(Event::Chunk(chunk))
    }

    fn notice(&mut self, text: String) {
        self.batch.push(Message::Notice(text));
    }
}

struct Relay {
    inbox: Arc<Inbox>,
    spool: Arc<Spool>,
    context: Arc<Context>,
    outlet: Outlet,
    hunter: Option<Hunter>,
    /// What has been heard at the settings now on trial. It waits until they are proved right or wrong.
    on_trial: Vec<Heard>,
    /// The settings at which the bus was found, and those that it has; 7E1 is found by listening at 8N1.
    found: Option<(Line, Line)>,
    knows_line: bool,
    open_sources: usize,
}

impl Relay {
    fn run(mut self, listeners: Vec<JoinHandle<()>>, duration: Option<Nanos>, stop: &AtomicBool) -> Result<Totals> {
        let (mut outcome, mut was_silent) = (Ok(()), false);
        while outcome.is_ok()
            && self.open_sources > 0
            && !stop.load(Ordering::Relaxed)
            && duration.is_none_or(|duration| self.inbox.now() < duration)
        {
            std::thread::sleep(PERIOD);
            let is_silent = self.outlet.bytes == 0 && self.on_trial.is_empty() && self.inbox.now() > SILENT;
            if std::mem::replace(&mut was_silent, is_silent) != is_silent {
                self.outlet.notice(if is_silent { SILENCE_ADVICE } else { "Bytes are arriving." }.to_owned());
            }
            outcome = self.round(false);
        }
        self.inbox.closing.store(true, Ordering::Relaxed);
        listeners.into_iter().for_each(|listener| _ = listener.join());
        outcome.and_then(|()| self.round(true))?;
        let Outlet { recorder, trigger, bytes, .. } = self.outlet;
        recorder.map_or(Ok(()), Recorder::finish)?;
        Ok(Totals { bytes, duration: self.inbox.now(), trigger_matches: trigger.map(|trigger| trigger.matches) })
    }

    fn round(&mut self, is_last: bool) -> Result<()> {
        let (heard, now) = self.inbox.collect();
        let outcome = self
            .settle(heard, now, is_last)
            .and_then(|()| self.outlet.recorder.as_mut().map_or(Ok(()), Recorder::flush));
        self.spool.put(std::mem::take(&mut self.outlet.batch), now);
        outcome
    }

    fn settle(&mut self, heard: Vec<Heard>, now: Nanos, is_last: bool) -> Result<()> {
        for heard in heard {
            match (heard, &mut self.hunter) {
                (Heard::Notice(text), _) => self.outlet.notice(text),
                (Heard::Ended, _) => self.open_sources -= 1,
                (heard, Some(hunter)) => {
                    if let Heard::Bytes { chunk, line, .. } = &heard
                        && *line == hunter.line()
                    {
                        hunter.hear(chunk);
                    }
                    self.on_trial.push(heard);
                }
                (heard, None) => self.pass(heard)?,
            }
        }
        self.hunt(if is_last { Nanos::MAX } else { now })?;
        if self.on_trial.is_empty() {
            self.outlet.event(Event::Tick(now))?;
        }
        if is_last { self.outlet.record(None) } else { Ok(()) }
    }

    fn hunt(&mut self, now: Nanos) -> Result<()> {
        let Some(hunter) = &mut self.hunter else { return Ok(()) };
        let tried = hunter.line();
        match hunter.decide(now, &self.context.registry) {
            Finding::KeepListening if now < Nanos::MAX => return Ok(()),
            Finding::KeepListening => {}
            Finding::Try(line) => {
                self.inbox.tune(line);
                self.outlet.notice(format!("No frames at {tried}. Trying {line}."));
            }
            Finding::Found(line) => {
                self.inbox.tune(line);
                (self.found, self.hunter) = (Some((tried, line)), None);
                self.outlet.notice(format!("Found the line settings: {line}."));
            }
            Finding::Settled(line) => {
                self.inbox.tune(line);
                (self.found, self.hunter) = (Some((line, line)), None);
                self.outlet.notice(format!(
                    "No known protocol was heard at any setting. Staying at {line}, which gives no errors."
                ));
            }
        }
        std::mem::take(&mut self.on_trial).into_iter().try_for_each(|heard| self.pass(heard))
    }

    fn pass(&mut self, heard: Heard) -> Result<()> {
        match heard {
            Heard::Bytes { mut chunk, mut line, timing } => {
                if let Some((_, actual)) = self.found.filter(|(tried, actual)| line == *tried && line != *actual) {
                    strip_parity(&mut chunk, actual.mode.parity);
                    line = actual;
                }
                let trial = self.hunter.is_some() || self.found.is_some_and(|(_, actual)| actual != line);
                self.outlet.chunk(Setup { trial, ..Setup::new(self.knows_line.then_some(line), timing) }, chunk)
            }
            Heard::Loss(time, loss) => self.outlet.event(Event::Loss(time, loss)),
            Heard::Notice(_) | Heard::Ended => Ok(()),
        }
    }
}
