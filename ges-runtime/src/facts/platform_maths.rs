//! Tells whether two processes get the same results from the platform's `ln`, `exp`, `sin` and the like.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::sync::LazyLock;

use ges_core::wire;

/// glibc's variants with and without FMA differ for about one argument in a thousand, in most of the functions below.
const ARGUMENTS: u32 = 1000;

/// Each function is finite between 0 and 1. None may give NaN, whose bits differ between CPUs that agree on all
/// numbers.
const FUNCTIONS: [fn(f64) -> f64; 14] = [
    // Logarithms differ most often just above 1.
    |x| (1.0 + x / 8.0).ln(),
    f64::ln_1p,
    f64::log2,
    f64::log10,
    f64::exp,
    f64::exp_m1,
    |x| x.powf(x),
    f64::sin,
    f64::cos,
    f64::tan,
    f64::asin,
    f64::acos,
    f64::atan,
    f64::sinh,
];

/// A warning names at most this many sets of ranks, and this many ranges of ranks in each.
const MOST_NAMED: usize = 8;

/// A hash of the platform's functions at fixed arguments. Processes with different fingerprints have different maths.
///
/// Checkpoints store it, so the functions, the arguments and the hash are part of that format.
pub(crate) fn fingerprint() -> u64 {
    static FINGERPRINT: LazyLock<u64> = LazyLock::new(|| {
        let hashes: [[u8; 8]; FUNCTIONS.len()] = FUNCTIONS.map(|function| hash_of_results(function).to_le_bytes());
        wire::checksum(hashes.as_flattened())
    });
    *FINGERPRINT
}

fn hash_of_results(function: fn(f64) -> f64) -> u64 {
    // Without `black_box`, the compiler could work out the results with the maths of the machine that builds.
    let result = |step: u32| function(black_box(f64::from(step) / f64::from(ARGUMENTS + 1)));
    let results: Vec<[u8; 8]> = (1..=ARGUMENTS).map(|step| result(step).to_le_bytes()).collect();
    wire::checksum(results.as_flattened())
}

/// The warning for ranks with these fingerprints, in the order of the ranks, unless all are equal.
pub(crate) fn warning(fingerprints: &[u64]) -> Option<String> {
    let mut ranks_by_fingerprint: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
    for (rank, &fingerprint) in fingerprints.iter().enumerate() {
        ranks_by_fingerprint.entry(fingerprint).or_default().push(rank);
    }
    if ranks_by_fingerprint.len() < 2 {
        return None;
    }
    let mut sets: Vec<Vec<usize>> = ranks_by_fingerprint.into_values().collect();
    sets.sort();
    let names: Vec<String> = sets.iter().map(|ranks| name_ranks(ranks)).collect();
    Some(format!(
        "the platform's `ln`, `exp`, `sin` and the like differ between {}, so the result can depend on the placement if \
         the model calls them, itself or through `rand_distr`; write `ges::math::replace_platform_functions!();` beside \
         `main`, or run on machines with the same kind of CPU and the same C library",
        shortened(names).join(" and ")
    ))
}

/// Names some ranks, as in `ranks 0-3, 8`. The `ranks` are in ascending order.
fn name_ranks(ranks: &[usize]) -> String {
    let name_range = |range: &[usize]| match range {
        [first, .., last] => format!("{first}-{last}"),
        _ => range[0].to_string(),
    };
    let ranges: Vec<String> = ranks.chunk_by(|rank, next| rank + 1 == *next).map(name_range).collect();
    let noun = if ranks.len() == 1 { "rank" } else { "ranks" };
    format!("{noun} {}", shortened(ranges).join(", "))
}

fn shortened(mut names: Vec<String>) -> Vec<String> {
    if names.len() > MOST_NAMED {
        names.truncate(MOST_NAMED);
        names.push("others".to_owned());
    }
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_warning_names_the_ranks_that_agree_with_each_other() {
        assert_eq!(warning(&[7, 7, 7]), None);
        let three_kinds = warning(&[9, 9, 9, 5, 9, 7, 7]).unwrap();
        assert!(three_kinds.contains("between ranks 0-2, 4 and rank 3 and ranks 5-6, so"), "{three_kinds}");
        let alternating = warning(&[1, 2].repeat(5000)).unwrap();
        assert!(alternating.contains("between ranks 0, 2, 4, 6, 8, 10, 12, 14, others and ranks 1, 3,"));
    }

    #[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
    #[test]
    fn the_fingerprint_tells_glibc_with_fma_from_glibc_without() {
        if std::env::var_os("GES_TEST_CHILD").is_some() {
            return eprint!("{}", fingerprint());
        }
        let in_child = |tunables: &str| {
            let mut child = std::process::Command::new(std::env::current_exe().unwrap());
            child.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]);
            let output = child.env("GES_TEST_CHILD", "1").env("GLIBC_TUNABLES", tunables).output().unwrap();
            String::from_utf8(output.stderr).unwrap().parse::<u64>().unwrap()
        };
        let plain = in_child("");
        assert_eq!(in_child(""), plain);
        let has_fma = is_x86_feature_detected!("fma") && is_x86_feature_detected!("avx2");
        assert_eq!(in_child("glibc.cpu.hwcaps=-FMA,-AVX2") != plain, has_fma);
    }
}
