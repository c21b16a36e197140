//! Reads of state that is not the current entity's own, and that a replay could therefore not read again.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::state::Mode;
use crate::engine::core::Core;
use crate::engine::data::errors::replay_mismatch;
use crate::world::World;
use crate::{Result, Value, value};

impl Core {
    /// Reads something outside the current entity, and keeps the answer for a replay or a dry run.
    pub(crate) fn observe<T: Serialize + DeserializeOwned>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mode: Mode = self.effects.mode();
        if mode == Mode::Replay {
            return self.journals().read(value::decode).map_err(|_| replay_mismatch("asked other questions"));
        }
        if mode == Mode::Setup
            && let Some(earlier) = self.effects.staged().next_reading()
        {
            return earlier;
        }
        let found: T = read(self)?;
        if mode == Mode::Setup {
            self.effects.staged().add_reading(&found)?;
        } else if let Some(journals) = &mut self.journals {
            let write = |out: &mut Vec<u8>| value::encode(&found, out);
            if self.run.is_unjournalled() {
                journals.unjournalled_mut().append(write)?;
            } else {
                journals.append(self.run.slot(), write)?;
            }
        }
        Ok(found)
    }

    /// Reads the world as it is now.
    pub(crate) fn consult<T: Value>(&mut self, read: impl FnOnce(&World) -> Result<T>) -> Result<T> {
        self.observe(|core| read(core.shared.world_at(core.run.now())))
    }
}
