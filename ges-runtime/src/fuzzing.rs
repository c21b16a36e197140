//! The entries by which `fuzz/` reaches the private decoders.

use ges_core::engine::Core;
use ges_core::{Result, wire};

use crate::config::Config;
use crate::jobs::Completion;
use crate::jobs::store::with_checksum;
use crate::leases::messages::{Order, Report, RunSpec, encode};
use crate::simulation::{Simulation, unit_settings};
use crate::transport::tables::Tables;

/// The number of units of the runs whose values are read.
pub const UNITS: usize = 2;

/// Reads the body of a frame from another rank.
pub fn read_frame(mut bytes: &[u8]) -> Result<()> {
    let mut tables = Tables::default();
    while !bytes.is_empty() {
        wire::guard(|| tables.read_item(&mut bytes))?;
    }
    Ok(())
}

/// Reads a value of a pool of machines, whose kind is the first byte.
pub fn read_pool_value(config: &Config, bytes: &[u8]) -> Result<()> {
    let Some((kind, mut bytes)) = bytes.split_first() else { return Ok(()) };
    let on_core = |load: &dyn Fn(&mut Core) -> Result<()>| {
        let mut core = Core::new(0, unit_settings(config, UNITS));
        let loaded: Result<()> = load(&mut core);
        assert!(core.dismantle(), "a stack has refused to unwind");
        loaded
    };
    drop(config.experiment.live.install());
    match kind % 6 {
        0 => on_core(&|core| core.load_image(bytes, None)),
        1 => on_core(&|core| core.accept_batch(bytes)),
        2 => wire::read::<Order>(&mut bytes).map(drop),
        3 => wire::read::<Report>(&mut bytes).map(drop),
        4 => wire::read::<RunSpec>(&mut bytes).map(drop),
        _ => Completion::from_bytes(&with_checksum(bytes.to_vec())).map(drop),
    }
}

/// Some values for [`read_pool_value`], from a paused simulation that keeps journals.
pub fn pool_values(sim: &Simulation) -> Result<Vec<Vec<u8>>> {
    let image: Vec<u8> = sim.first_image()?;
    Ok(vec![[vec![0], image].concat(), [vec![3], encode(&Report::default())?].concat()])
}
