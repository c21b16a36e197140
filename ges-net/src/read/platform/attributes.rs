//! Reads the attributes that several elements of a platform share.

use std::ops::RangeInclusive;

use ges_core::{HostInfo, Result};

use super::equipment;
use crate::read::element::Element;
use crate::read::units;
use crate::{LinkSpec, Sharing};

/// The attributes that make a host or a link change over time.
pub(super) const PROFILES: [&str; 5] =
    ["speed_file", "availability_file", "state_file", "bandwidth_file", "latency_file"];

/// Refuses any attribute that is neither among the words of `known` nor one of the `profiles`.
pub(super) fn check_attributes(element: &Element, known: &str, profiles: &[&str]) -> Result<()> {
    match PROFILES.into_iter().find(|profile| element.get(profile).is_some() && !profiles.contains(profile)) {
        Some(profile) => Err(element.error(format_args!("a `{}` has no profile `{profile}`", element.name))),
        None => element.allow(&[known, &PROFILES.join(" ")].join(" ")),
    }
}

/// A whole number, which may be written as "1.0", like the default of `pstate` in SimGrid's DTD.
fn whole(text: &str) -> Option<u32> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

/// The speeds, the cores, the power, the disks and the properties that an element gives its hosts.
pub(super) fn host_template(element: &Element) -> Result<HostInfo> {
    Ok(equipment::add_usable(element, bare_host(element)?).0)
}

/// The same without the power and the disks.
pub(super) fn bare_host(element: &Element) -> Result<HostInfo> {
    element.allow_children("prop disk mount")?;
    let speeds = element.parse_needed("speed", units::speeds)?;
    let pstate =
        |text: &str| whole(text).filter(|&state| (state as usize) < speeds.len()).ok_or("one of its speeds, from 0");
    let pstate: usize = element.parse("pstate", pstate)?.unwrap_or(0) as usize;
    let cores = element.parse("core", |text| whole(text).filter(|&cores| cores > 0).ok_or("a number of cores"))?;
    let host = HostInfo::new("").with_speed(speeds[pstate]).with_cores(cores.unwrap_or(1));
    let host: HostInfo = if speeds.len() > 1 { host.with_speeds(speeds, pstate) } else { host };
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

pub(super) fn radical(text: &str) -> Result<Vec<RangeInclusive<u32>>, &'static str> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
    };
    // "1-1,024" would be the hosts 1 and 24.
    let is_group = |part: &str| part.len() == 3 && part.starts_with('0');
    if text.split(',').skip(1).any(is_group) && !text.starts_with('0') {
        return Err("written without a comma between thousands, since a comma begins another number");
    }
    text.split(',').map(range).collect::<Option<_>>().ok_or("numbers and rising ranges, such as \"1-29,58\"")
}

/// The hosts of a cluster or a cabinet, each with its number.
pub(super) fn hosts_of_cluster(element: &Element) -> Result<impl Iterator<Item = (u32, HostInfo)>> {
    let template = host_template(element)?;
    let ranges = element.parse_needed("radical", radical)?;
    let [prefix, suffix] = [element.name_in("prefix")?, element.name_in("suffix")?].map(Option::unwrap_or_default);
    let host = move |number| (number, template.clone().with_name(&format!("{prefix}{number}{suffix}")));
    Ok(ranges.into_iter().flatten().map(host))
}

/// A link that exists only if the cluster gives it a bandwidth or a latency above zero.
pub(super) fn optional_link(element: &Element, keys: [&str; 2], sharing: Sharing) -> Result<Option<LinkSpec>> {
    let given = [element.parse(keys[0], units::bandwidth)?, element.parse(keys[1], units::time)?];
    given.into_iter().flatten().any(|value| value > 0.0).then(|| link_spec(element, keys, sharing)).transpose()
}

/// The links that each host of a cluster has.
#[derive(Clone, Copy)]
pub(super) struct ClusterLinks {
    pub own: LinkSpec,
    pub limiter: Option<LinkSpec>,
    pub loopback: Option<LinkSpec>,
}

impl ClusterLinks {
    pub fn of(element: &Element) -> Result<Self> {
        // SimGrid 3.32 shares the link of a host under any other policy, FATPIPE too.
        let duplex = sharing(element, "sharing_policy")?.is_none_or(|sharing| sharing == Sharing::Duplex);
        let own = link_spec(element, ["bw", "lat"], if duplex { Sharing::Duplex } else { Sharing::Shared })?;
        let limiter = optional_link(element, ["limiter_link", ""], Sharing::Shared)?;
        let loopback = optional_link(element, ["loopback_bw", "loopback_lat"], Sharing::FatPipe)?;
        Ok(Self { own, limiter, loopback })
    }
}
