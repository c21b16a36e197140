//! The power and the disks of a host.
//!
//! A mistake in these is a warning, since a model that uses neither can run without them.

use ges_core::{Error, HostInfo, Power, Result};

use crate::read::element::Element;
use crate::read::units;

/// The limit on the disks of one host.
const MOST_DISKS: usize = 1000;

/// Reads "idle:least:full" or "idle:full".
fn power(text: &str) -> Option<Power> {
    let watts: Vec<f64> = text.split(':').map(|part| part.trim().parse().ok()).collect::<Option<_>>()?;
    match watts[..] {
        [idle, full] => Some(Power::new(idle, idle, full)),
        [idle, least, full] => Some(Power::new(idle, least, full)),
        _ => None,
    }
}

fn with_power(element: &Element, host: HostInfo) -> Result<HostInfo> {
    // SimGrid still reads the names that these had before its version 3.26.
    let find = |keys: [&str; 2]| keys.into_iter().find_map(|key| host.property(key));
    let Some(states) = find(["wattage_per_state", "watt_per_state"]) else { return Ok(host) };
    let states: Option<Vec<Power>> = states.split(',').map(power).collect();
    let states =
        states.ok_or_else(|| element.error("`wattage_per_state` must have \"idle:least:full\" for each speed"))?;
    let off: f64 = find(["wattage_off", "watt_off"])
        .map_or(Ok(0.0), |text| text.trim().parse())
        .map_err(|_| element.error("`wattage_off` must be a number"))?;
    Ok(host.with_power(states, off))
}

fn with_disks(element: &Element, host: HostInfo) -> Result<HostInfo> {
    if element.children_named("disk").count() > MOST_DISKS {
        return Err(element.error(format_args!("a host can have at most {MOST_DISKS} disks")));
    }
    element.children_named("disk").try_fold(host, |host, disk| {
        let [read, write] = ["read_bw", "write_bw"].map(|key| disk.parse_needed(key, units::bandwidth));
        Ok(host.with_disk(disk.need("id")?, read?, write?))
    })
}

/// Adds the power and the disks that an element gives, as far as they can be used. Also returns a warning for each that cannot.
pub(super) fn add_usable(element: &Element, mut host: HostInfo) -> (HostInfo, Vec<String>) {
    type Adder = fn(&Element, HostInfo) -> Result<HostInfo>;
    let mut warnings: Vec<String> = Vec::new();
    for (add, what) in [(with_power as Adder, "power is"), (with_disks, "disks are")] {
        let check = |equipped: HostInfo| element.blame(equipped.validate()).map(|()| equipped);
        let named: HostInfo = host.clone().with_name(element.get("id").unwrap_or_default());
        let equipped: Result<HostInfo, Error> = add(element, named).and_then(check);
        match equipped {
            Ok(equipped) => host = equipped,
            Err(cause) => warnings.push(format!("{cause}; its {what} left out")),
        }
    }
    (host, warnings)
}
