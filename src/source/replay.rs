//! Playing a stored capture at the pace at which it was heard.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::wire::{Event, Nanos, Sink};

const STEP: Duration = Duration::from_millis(20);

/// Holds each event back until its time has come, and lets time be seen to pass meanwhile.
pub struct Paced<'a> {
    sink: &'a mut dyn Sink,
    start: Instant,
}

impl<'a> Paced<'a> {
    pub fn new(sink: &'a mut dyn Sink) -> Self {
        Paced { sink, start: Instant::now() }
    }
}

impl Sink for Paced<'_> {
    fn event(&mut self, event: &Event) -> Result<()> {
        while let (now, Some(due)) = (Nanos::from(self.start.elapsed()), event.time())
            && now < due
        {
            self.sink.event(&Event::Tick(now))?;
            std::thread::sleep(STEP.min((due - now).duration()));
        }
        self.sink.event(event)
    }

    fn notice(&mut self, text: &str) {
        self.sink.notice(text);
    }
}
