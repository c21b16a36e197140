//! The last resort of `auto`, for a model with no lookahead that one core runs faster than several: core 0 takes it
//! all.

use std::time::Duration;

use ges_core::{Result, Time};

use super::window::Window;
use super::{Lookaheads, Manner, Port, Setting, Synchronizer};
use crate::transport::Status;

pub(super) struct Alone {
    window: Window,
    /// Whether other cores still have anything.
    is_gathering: bool,
}

impl Alone {
    pub fn new() -> Self {
        let setting = Setting { core: 0, cores: 1, lookaheads: Lookaheads::uniform(Duration::MAX) };
        Self { window: Window::new(&setting), is_gathering: true }
    }
}

impl Synchronizer for Alone {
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

    fn manner(&self) -> Manner {
        if self.is_gathering { Manner::Gathering } else { Manner::Safe }
    }
}
