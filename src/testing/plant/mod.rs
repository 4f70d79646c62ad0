//! A simulated bus that plays itself. A master works through its poll list with a time-out and retries, slaves answer
//! after their delays, and talkers that overlap garble each other. A fault is only put in; its symptoms follow.

mod messages;
mod run;
mod views;

use fastrand::Rng;

use crate::diagnosis::Cause;
use crate::wire::{Event, Line, Mode, Nanos, Parity};
use messages::{Language, Poll};
pub use views::Vantage;

#[derive(Clone, Debug, Default)]
struct Slave {
    address: u8,
    delay: Nanos,
    jitter: Nanos,
    /// The chances that it ignores a request, and that it refuses one as busy.
    misses: f64,
    is_busy: f64,
    dies_at: Option<Nanos>,
    /// It reads requests while it works on an earlier one.
    queues: bool,
    flaws: Flaws,
}

#[derive(Clone, Copy, Debug, Default)]
struct Flaws {
    has_wrong_check: bool,
    /// How many bits of its last character a sender may fail to drive.
    releases_early: u8,
}

#[derive(Clone, Debug, Default)]
struct Master {
    polls: Vec<Poll>,
    timeout: Nanos,
    retries: u32,
    pause: Nanos,
    cycle_pause: Nanos,
    closes_with_eot: bool,
    /// It goes on waiting after a frame that is not its answer.
    waits_on: bool,
    flaws: Flaws,
}

#[derive(Clone, Debug)]
pub struct Plant {
    language: Language,
    line: Line,
    masters: Vec<Master>,
    slaves: Vec<Slave>,
    /// The chances that a frame has a bit flipped, and that the line dips when its sender lets go.
    flips: f64,
    dips: f64,
    pub vantage: Vantage,
    tap: views::TapFaults,
    pub causes: Vec<Cause>,
}

const DURATION: Nanos = Nanos::seconds(30);
/// A fault that strikes less often than this has not been put in.
const LEAST_STRIKES: usize = 6;

fn pick<T: Copy>(rng: &mut Rng, options: &[T]) -> T {
    options[rng.usize(..options.len())]
}

fn between(rng: &mut Rng, least: f64, most: f64) -> f64 {
    least * (most / least).powf(rng.f64())
}

fn millis(rng: &mut Rng, least: f64, most: f64) -> Nanos {
    Nanos::from_seconds(between(rng, least, most) / 1000.0)
}

impl Plant {
    /// Whether a capture from here can show the cause at all.
    pub fn can_show(cause: Cause, vantage: Vantage) -> bool {
        match cause {
            // The master's own port is set as the master is, and hears both directions.
            Cause::WrongSpeed | Cause::WrongParity | Cause::SwappedWires | Cause::OneDirection => {
                vantage != Vantage::MastersLog
            }
            // The copy is not on the wire.
            Cause::AdapterEcho => vantage != Vantage::ExactTimes,
            _ => true,
        }
    }

    fn healthy(rng: &mut Rng, language: Language, vantage: Vantage) -> Plant {
        let mode = if language == Language::X328 {
            Mode::new(7, Parity::Even)
        } else {
            Mode::new(8, pick(rng, &[Parity::None, Parity::Even]))
        };
        let line = Line { baud: pick(rng, &[4800, 9600, 9600, 19200, 38400]), mode };
        let rest = (line.char_time() * 4).max(Nanos::millis(2));
        let mut addresses: Vec<u8> = (1..60).collect();
        rng.shuffle(&mut addresses);
        let count = rng.usize(2..=5);
        let slave = |address: &u8| {
            let delay = rest + millis(rng, 2.0, 50.0);
            Slave {
                address: *address,
                delay,
                jitter: delay.scale(rng.f64() * 0.3),
                queues: rng.bool(),
                ..Slave::default()
            }
        };
        let slaves: Vec<_> = addresses[..count].iter().map(slave).collect();
        let master = Master {
            polls: slaves
                .iter()
                .flat_map(|slave| (0..rng.usize(1..=3)).map(|_| Poll::random(slave.address, rng)).collect::<Vec<_>>())
                .collect(),
            timeout: Nanos::millis(pick(rng, &[200, 300, 500, 1000])),
            retries: rng.u32(..=3),
            pause: rest + millis(rng, 2.0, 120.0),
            cycle_pause: if rng.bool() { millis(rng, 50.0, 600.0) } else { Nanos::ZERO },
            closes_with_eot: language == Language::X328 && rng.bool(),
            waits_on: rng.bool(),
            flaws: Flaws::default(),
        };
        let tap = views::TapFaults::none(line, rng.bool());
        Plant { language, line, masters: vec![master], slaves, flips: 0.0, dips: 0.0, vantage, tap, causes: Vec::new() }
    }

    /// `victim` is the slave that has the fault, where one does.
    fn inject(&mut self, cause: Cause, victim: usize, rng: &mut Rng) {
        let (slave, master) = (&mut self.slaves[victim], &mut self.masters[0]);
        // A log has what the master meant to send, so it cannot show the master's own flaws.
        let is_masters = self.vantage != Vantage::MastersLog && rng.u8(..3) == 0;
        match cause {
            Cause::LostToken | Cause::AbsentMasters => unreachable!("this bus has no token"),
            Cause::WrongSpeed => {
                self.tap.line.baud = (f64::from(self.line.baud) * pick(rng, &[0.25, 0.5, 2.0, 4.0, 6.0])) as u32
            }
            Cause::WrongParity => {
                let parity = if self.line.mode.parity == Parity::None { Parity::Even } else { Parity::Odd };
                (self.tap.line.mode.parity, self.tap.marks_errors) = (parity, true);
            }
            Cause::SwappedWires => self.tap.is_inverted = true,
            Cause::UnknownProtocol => self.language = Language::Foreign(pick(rng, &[0xA7, 0x7E, 0x55, 0x3C, 0xE1])),
            Cause::MissingBias => self.dips = between(rng, 0.05, 0.9),
            Cause::MissingTermination => self.flips = between(rng, 0.02, 0.15),
            Cause::DriverReleasedEarly => {
                let flaws = if is_masters { &mut master.flaws } else { &mut slave.flaws };
                flaws.releases_early = pick(rng, &[self.line.mode.bits(), 7]);
            }
            Cause::WrongCheckMethod if is_masters => {
                master.flaws.has_wrong_check = true;
                master.polls[0].is_write = true;
            }
            Cause::WrongCheckMethod => slave.flaws.has_wrong_check = true,
            Cause::DuplicateAddress => {
                let twin = Slave { delay: slave.delay + millis(rng, 0.2, 40.0), ..slave.clone() };
                self.slaves.push(twin);
            }
            Cause::TwoMasters => {
                let (polls, cycle_pause) = (vec![Poll::random(slave.address, rng)], millis(rng, 150.0, 700.0));
                let second = Master { polls, cycle_pause, retries: 0, ..master.clone() };
                self.masters.push(second);
            }
            Cause::DeadSlave => {
                slave.dies_at = Some(if rng.bool() { Nanos::ZERO } else { DURATION.scale(between(rng, 0.15, 0.5)) })
            }
            Cause::SlowSlave => {
                (slave.delay, master.timeout) = (millis(rng, 1100.0, 2200.0), Nanos::seconds(pick(rng, &[1, 3])));
            }
            Cause::IntermittentSlave => slave.misses = between(rng, 0.1, 0.5),
            Cause::BusySlave => slave.is_busy = between(rng, 0.1, 0.6),
            Cause::TimeoutTooShort => {
                master.timeout = Nanos::millis(pick(rng, &[100, 150, 200, 300]));
                // Later than the master's next request, or the capture could not tell that it had given up.
                slave.delay = master.timeout + master.pause + master.timeout.scale(between(rng, 0.1, 1.0));
                (slave.jitter, master.cycle_pause) = (slave.jitter.min(Nanos::millis(10)), Nanos::ZERO);
            }
            Cause::AddressScan => {
                let poll = Poll { is_write: false, ..master.polls[0] };
                master.polls = (1..64).map(|address| Poll { address, ..poll }).collect();
                (master.timeout, master.retries) = (Nanos::millis(pick(rng, &[100, 200])), rng.u32(..2));
            }
            Cause::RefusedRequests => {
                master
                    .polls
                    .iter_mut()
                    .filter(|poll| poll.address == slave.address)
                    .take(1)
                    .for_each(|poll| poll.is_illegal = true);
            }
            Cause::AdapterEcho => self.tap.echoes = true,
            Cause::OneDirection => self.tap.hears_only_master = Some(rng.bool()),
            Cause::LossyTap => self.tap.drops = between(rng, 0.03, 0.2),
            Cause::BrokenRule => (slave.delay, slave.jitter) = (self.line.char_time().scale(0.5), Nanos::ZERO),
        }
        self.causes.push(cause);
    }

    /// A bus with these faults and all else drawn at random, and its capture.
    pub fn draw(causes: &[Cause], seed: u64) -> (Plant, Vec<Event<'static>>) {
        let mut rng = Rng::with_seed(seed);
        loop {
            let is_modbus =
                rng.u8(..3) > 0 || causes.iter().any(|cause| matches!(cause, Cause::BusySlave | Cause::BrokenRule));
            let vantage =
                if causes.contains(&Cause::BrokenRule) { Vantage::ExactTimes } else { pick(&mut rng, &Vantage::ALL) };
            let mut plant =
                Plant::healthy(&mut rng, if is_modbus { Language::Modbus } else { Language::X328 }, vantage);
            causes.iter().enumerate().for_each(|(victim, cause)| plant.inject(*cause, victim, &mut rng));
            if !causes.iter().all(|cause| Plant::can_show(*cause, vantage)) {
                continue;
            }
            let mut record = run::play(&plant, &mut rng);
            let events = views::capture(&plant, &mut record, &mut rng);
            if causes.iter().all(|cause| record.strikes(*cause) >= LEAST_STRIKES) {
                return (plant, events);
            }
        }
    }
}
