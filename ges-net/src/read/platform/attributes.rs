//! Reads the attributes that several elements of a platform share.

use ges_core::{HostInfo, Result};

use crate::read::element::Element;
use crate::read::units;
use crate::{LinkSpec, Sharing};

/// The attributes that make a host or a link change over time.
const PROFILES: [&str; 5] = ["speed_file", "availability_file", "state_file", "bandwidth_file", "latency_file"];

/// Refuses a profile, and any attribute that is not among the words of `known`.
pub(super) fn check_attributes(element: &Element, known: &str) -> Result<()> {
    match PROFILES.into_iter().find(|profile| element.get(profile).is_some()) {
        Some(profile) => Err(element.unsupported(format_args!("the profile `{profile}`"))),
        None => element.allow(&[known, &PROFILES.join(" ")].join(" ")),
    }
}

/// A whole number, which may be written as "1.0", like the default of `pstate` in SimGrid's DTD.
fn whole(text: &str) -> Option<u32> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

/// The speed, the cores and the properties that an element gives its hosts.
pub(super) fn host_template(element: &Element) -> Result<HostInfo> {
    element.allow_children("prop disk mount")?;
    let speeds = element.parse_needed("speed", units::speeds)?;
    let speed =
        |text: &str| whole(text).and_then(|state| speeds.get(state as usize)).ok_or("one of its speeds, from 0");
    let speed = *element.parse("pstate", speed)?.unwrap_or(&speeds[0]);
    let cores = element.parse("core", |text| whole(text).filter(|&cores| cores > 0).ok_or("a number of cores"))?;
    let host = HostInfo::new("").with_speed(speed).with_cores(cores.unwrap_or(1));
    let add = |host: HostInfo, prop: &Element| {
        prop.allow("id value")?;
        Ok(host.with_property(prop.need("id")?, prop.get("value").unwrap_or("")))
    };
    element.children_named("prop").try_fold(host, add)
}

/// Reads a link from the two attributes that have its bandwidth and its latency.
pub(super) fn link_spec(element: &Element, [bandwidth, latency]: [&str; 2], sharing: Sharing) -> Result<LinkSpec> {
    let latency = element.parse(latency, units::time)?.unwrap_or(0.0);
    Ok(LinkSpec::from_seconds(latency).bandwidth(element.parse_needed(bandwidth, units::bandwidth)?).sharing(sharing))
}

pub(super) fn sharing(element: &Element, key: &str) -> Result<Option<Sharing>> {
    if element.get(key).is_some_and(|policy| policy.eq_ignore_ascii_case("WIFI")) {
        return Err(element.unsupported("the sharing policy `WIFI`"));
    }
    element.parse(key, |policy| match &*policy.to_ascii_uppercase() {
        "SHARED" => Ok(Sharing::Shared),
        "SPLITDUPLEX" | "FULLDUPLEX" => Ok(Sharing::Duplex),
        "FATPIPE" => Ok(Sharing::FatPipe),
        _ => Err("SHARED, SPLITDUPLEX or FATPIPE"),
    })
}
