//! Computations, disks, energy, profiles and cluster topologies, against the answers of SimGrid.

use std::path::Path;

use ges::net::Topology;

use crate::reference_networks::{Row, groups, number};
use crate::{csv_file, folder, reference, succeed_in};

#[test]
#[ignore = "needs GES_REFERENCE"]
fn routes_in_clusters_and_vivaldi_zones_are_simgrids() {
    for ([platform], rows) in groups(reference("hosts/routes.csv"), ["platform"]) {
        let topology = Topology::read(reference("hosts").join(platform)).unwrap();
        assert_eq!(topology.hosts().warnings(), [""; 0]);
        for row in &rows {
            let [src, dst] = ["src", "dst"].map(|key| topology.hosts().find(&row[key]).unwrap());
            let route = topology.route(src, dst).unwrap();
            let found = [route.latency(), route.bandwidth(), route.links().len() as f64];
            for (found, key) in found.into_iter().zip(["latency_s", "bandwidth_Bps", "links"]) {
                assert!((found - number(row, key)).abs() <= 1e-6 * found, "{row:?}: {route:?} has {found}");
            }
        }
    }
}

/// Describes each row whose finish is not that in the `output` of `tasks`.
fn wrong_finishes(rows: &[Row], output: &str) -> Vec<String> {
    let finishes = Vec::from_iter(output.lines().skip(1).map(|line| line.rsplit(',').next().unwrap()));
    assert_eq!(finishes.len(), rows.len());
    let is_right = |row: &Row, found: &str| match [&row["finish_s"], found].map(|time| time.parse::<f64>().ok()) {
        [Some(wanted), Some(found)] => (found - wanted).abs() <= 1e-6 * wanted + 1e-6,
        [wanted, found] => wanted == found,
    };
    rows.iter()
        .zip(finishes)
        .filter(|(row, found)| !is_right(row, found))
        .map(|(row, found)| format!("{row:?}: {found}"))
        .collect()
}

fn wrong_energies(rows: &[Row], file: &Path) -> Vec<String> {
    let written = csv_file(file);
    let found = |row: &Row| number(written.iter().find(|line| line["host"] == row["host"]).unwrap(), "joules");
    let wrong = rows.iter().filter(|row| (found(row) - number(row, "joules")).abs() > 1e-6 * number(row, "joules"));
    wrong.map(|row| format!("{row:?}: {}", found(row))).collect()
}

/// Runs every scenario with `run`, which gets the folder, the command line, and a time in the middle of the tasks.
fn check_all(name: &str, run: impl Fn(&Path, &str, f64) -> String) {
    let folder = folder(name);
    let mut energies = groups(reference("hosts/energy.csv"), ["platform", "scenario", "until_s"]);
    let mut wrong = Vec::new();
    for ([platform, scenario], rows) in groups(reference("hosts/tasks.csv"), ["platform", "scenario"]) {
        let columns = ["kind", "host", "target", "start_s", "amount"];
        let lines = rows.iter().map(|row| columns.map(|key| &*row[key]).join(","));
        std::fs::write(
            folder.join("tasks.csv"),
            Vec::from_iter([columns.join(",")].into_iter().chain(lines)).join("\n"),
        )
        .unwrap();
        let file = reference("hosts").join(&platform);
        let line =
            format!("tasks --platform {} --network lv08 --set input=tasks.csv --set energy=energy.csv", file.display());
        let middle = &rows[rows.len() / 2];
        let middle =
            (number(middle, "start_s") + middle["finish_s"].parse().unwrap_or(number(middle, "start_s"))) / 2.0;
        wrong.extend(wrong_finishes(&rows, &run(&folder, &line, middle)));
        for ([.., until], rows) in energies.extract_if(.., |key, _| key[..2] == [&*platform, &*scenario]) {
            run(&folder, &format!("{line} --until {until}s"), middle.min(until.parse().unwrap()));
            wrong.extend(wrong_energies(&rows, &folder.join("energy.csv")));
        }
    }
    assert!(energies.is_empty(), "{:?}", energies.keys());
    assert!(wrong.is_empty(), "{} rows differ:\n{}", wrong.len(), wrong[..wrong.len().min(20)].join("\n"));
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn tasks_finish_when_simgrids_do_and_use_its_energy() {
    check_all("reference-hosts", |folder, line, _| succeed_in(folder, line));
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn the_same_holds_on_two_cores() {
    check_all("reference-hosts-cores", |folder, line, _| {
        succeed_in(folder, &format!("{line} --cores 2 --protocol window"))
    });
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn the_same_holds_through_a_checkpoint() {
    check_all("reference-hosts-restored", |folder, line, middle| {
        let _ = std::fs::remove_file(folder.join("half.ckpt"));
        let endless = line.split(" --until").next().unwrap();
        succeed_in(folder, &format!("{endless} --until {middle:.6}s --checkpoint half.ckpt"));
        let until = if endless == line { " --until 1000000s" } else { "" };
        succeed_in(folder, &format!("{line}{until} --restore half.ckpt --cores 2"))
    });
}
