//! The last resort of `auto`, for a model with no lookahead that one core runs faster than several: core 0 takes all
//! entities.

use std::time::Duration;

use ges_core::{Result, Time};

use super::lookahead::Lookaheads;
use super::synchronizer::{EpochMode, Port, ProtocolContext, Synchronizer};
use super::window::Window;
use crate::status::Status;

pub(super) struct SingleCore {
    window: Window,
    /// Whether other cores still have entities or events.
    is_gathering: bool,
}

impl SingleCore {
    pub fn new() -> Self {
        let context = ProtocolContext { core: 0, cores: 1, lookaheads: Lookaheads::uniform(Duration::MAX) };
        Self { window: Window::new(&context), is_gathering: true }
    }
}

impl Synchronizer for SingleCore {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.is_gathering = status.scattered;
        self.window.open(status, horizon)
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        self.window.advance(port)
    }

    fn sends_early(&self) -> bool {
        false
    }

    fn mode(&self) -> EpochMode {
        if self.is_gathering { EpochMode::Gathering } else { EpochMode::Safe }
    }
}
