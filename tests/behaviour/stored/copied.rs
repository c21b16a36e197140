//! The model of `format-2-copied.ckpt`, which was written at 1.5 s. It must stay as it is.
//!
//! The journal in that file began with a copy of its entity, when a call that had run with no journal suspended.

use ges::prelude::*;

#[entity]
pub struct Kiln {
    pub heat: u64,
}

#[entity]
impl Kiln {
    #[async_network_method]
    fn fire(&mut self, logs: u64) {
        self.heat += logs;
        self.proxy().after(secs(3)).cool();
        for _ in 0..2 {
            self.delay(secs(1));
            self.heat *= 2;
        }
    }

    #[async_network_method]
    fn cool(&mut self) {
        self.heat -= 1;
    }
}

pub fn config() -> Config {
    Config::default().network(ConstantDelay::new(millis(10))).quiet(true)
}

pub fn conduct(mut sim: Simulation) -> ges::Result<(KilnProxy, Outcome)> {
    let kiln = sim.setup(|| {
        let kiln = spawn(Kiln { heat: 2 });
        kiln.fire(3);
        kiln
    })?;
    Ok((kiln, sim.run()?))
}
