//! The `transfers` example, and the flags that give any model a platform.

use std::path::{Path, PathBuf};
use std::process::Output;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::{execute, json_with, number, scratch, text};

fn file(content: impl AsRef<[u8]>) -> PathBuf {
    static FILES: AtomicUsize = AtomicUsize::new(0);
    let path = scratch(&format!("transfers-{}-{}", std::process::id(), FILES.fetch_add(1, Relaxed)));
    std::fs::write(&path, content).unwrap();
    path
}

pub fn run_transfers(flags: &str, platform: Option<&Path>, input: impl AsRef<[u8]>) -> Output {
    let input = file(input);
    let mut more = vec![format!("--set=input={}", input.display())];
    more.extend(platform.map(|path| format!("--platform={}", path.display())));
    let output = execute(&format!("transfers {flags}"), &more);
    std::fs::remove_file(input).unwrap();
    output
}

/// What it prints, which is the same on one core and on two.
fn printed(flags: &str, platform: Option<&Path>, input: impl AsRef<[u8]>) -> String {
    let [one, two] = [1, 2].map(|cores| run_transfers(&format!("{flags} --cores {cores}"), platform, &input));
    assert!(one.status.success() && two.status.success(), "{}{}", text(&one.stderr), text(&two.stderr));
    assert_eq!(text(&one.stdout), text(&two.stdout), "{flags} {platform:?}");
    text(&one.stdout).to_owned()
}

pub fn finishes(flags: &str, platform: Option<&Path>, input: &str) -> Vec<f64> {
    let printed = printed(flags, platform, input);
    let (rows, finishes): (Vec<_>, Vec<_>) = printed.lines().map(|line| line.rsplit_once(',').unwrap()).unzip();
    assert_eq!((rows, finishes[0]), (input.lines().collect(), "finish_s"));
    finishes[1..].iter().map(|finish| finish.parse().unwrap()).collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], wanted: impl IntoIterator<Item = f64>, context: &str) {
    let wanted = Vec::from_iter(wanted);
    assert_eq!(found.len(), wanted.len());
    for (row, (found, wanted)) in found.iter().zip(wanted).enumerate() {
        assert!((found - wanted).abs() <= 1e-9 * wanted + 5e-9, "{context}, row {row}: {found}, not {wanted}");
    }
}

/// Two hosts, 10 ms and 1 MB/s apart.
fn pair() -> PathBuf {
    file(
        r#"<platform version="4.1"><zone id="z" routing="Full">
        <host id="Liège" speed="1Gf"/> <host id="=Ghent" speed="1Gf"/> <link id="l" bandwidth="1MBps" latency="10ms"/>
        <route src="Liège" dst="=Ghent"><link_ctn id="l"/></route></zone></platform>"#,
    )
}

#[test]
fn each_network_gives_its_own_times() {
    let input = "src,dst,start_s,bytes\nh0,h1,1,125000000\nh0,h1,1,125000000\n";
    // The default fat tree has two links of 50 µs and 125 MB/s between these hosts.
    assert_close(&finishes("--network routed", None, input), [2.0001; 2], "routed");
    assert_close(&finishes("--network cm02", None, input), [3.0001; 2], "cm02");
    assert_close(&finishes("", None, input), [1.0 + 13.01e-4 + 2.0 / 0.97; 2], "lv08");
    assert_close(&finishes("--network constant", None, input), [1.0 + 13.01e-4 / 2.0; 2], "constant");
    assert_close(&finishes("--delay 3ms", None, input), [1.003; 2], "delay");
}

#[test]
fn a_table_reads_the_same_however_it_was_saved_and_names_stay_text() {
    let clean = "src,dst,start_s,bytes\nLiège,=Ghent,0.5,1000000\n";
    let utf16 = format!("\u{feff}{}", clean.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = clean.replace('\n', "\r\n").chars().map(|letter| letter as u8).collect();
    let untidy = format!("My transfers\n\n{}# the end\n;;;\n", clean.replace(',', " ; ")).into_bytes();
    let commas = clean.replace(',', ";").replace('.', ",").into_bytes();
    for input in [clean.into(), utf16, latin1, untidy, commas] {
        let printed = printed("--network routed", Some(&pair()), input);
        assert_eq!(printed, "src,dst,start_s,bytes,finish_s\nLiège,'=Ghent,0.5,1000000,1.51\n");
    }
}

#[test]
fn further_columns_are_kept_and_what_has_not_arrived_has_no_finish() {
    let input = "bytes,finish_s,note,DST,src,start_s\n125,9,\"a, b\",h1,h0,0\n1e12,9,,h1,h0,0\n";
    let printed = printed("--network routed --until 1s", None, input);
    assert_eq!(printed, "bytes,note,DST,src,start_s,finish_s\n125,\"a, b\",h1,h0,0,0.000101\n1e12,,h1,h0,0,\n");
}

#[test]
fn bad_input_names_its_line_and_cause() {
    for (rows, wanted) in [
        ("Liege,Liège,0,1", "line 3: there is no host \"Liege\"; did you mean \"Liège\"?"),
        ("Liège,Liège,-1,1", "line 3: `start_s` is \"-1\""),
        ("Liège,Liège,0,1.5", "line 3: `bytes` is \"1.5\""),
        ("Liège,Liège,0,250.000", "line 3: `bytes` is \"250.000\""),
        ("Liège,Liège,0", "line 3: `bytes` is \"\""),
        ("#N/A,#N/A,#N/A,#N/A", "line 3: there is no host \"#N/A\""),
        ("Liège,Liège,0,1,000", "line 3: it has 5 fields, and the header 4"),
    ] {
        let output = run_transfers("", Some(&pair()), format!("src,dst,start_s,bytes\n\n{rows}\n"));
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(wanted), "{}", text(&output.stderr));
    }
    assert!(text(&run_transfers("", None, "src,dst,start,bytes\n").stderr).contains("no column is named `start_s`"));
    for (line, wanted) in [("phold --network lv08", "add `--platform FILE`"), ("cqn --platform none.xml", "none.xml: ")]
    {
        let output = execute(line, &[]);
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(wanted), "{}", text(&output.stderr));
    }
}

#[test]
fn a_table_that_could_mean_two_things_is_refused() {
    for (table, wanted) in [
        ("src;dst;start_s;bytes\nh0;h1;1,250;1", "line 2: `start_s` is \"1,250\", which may have decimals or"),
        ("src;dst;start_s;bytes\nh0;h1;1.250;1", "line 2: `start_s` is \"1.250\", which may have decimals or"),
        ("src;dst;start_s;bytes\nh0;h1;0,5;1\nh0;h1;0.5;1", "line 3: `start_s` is \"0.5\"; use one decimal mark"),
        ("src,dst,start_s,bytes,Bytes\nh0,h1,0,1,2", "two columns are named `bytes`"),
        ("src,dst,start_s,bytes,note\nh0,h1,0,1,\"big\nh0,h1,0,2,small", "line 2: a quote is not closed"),
    ] {
        let output = run_transfers("", None, table);
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(wanted), "{}", text(&output.stderr));
    }
    // The second row settles the first.
    let printed = printed("--delay 1s", None, "src;dst;start_s;bytes\nh0;h1;1,250;1\nh0;h1;0,5;1");
    assert_eq!(printed, "src,dst,start_s,bytes,finish_s\nh0,h1,1.250,1,2.25\nh0,h1,0.5,1,1.5\n");
}

#[test]
fn every_model_runs_on_a_platform_with_one_result() {
    let platform = file(
        r#"<platform version="4.1"><zone id="world" routing="Full">
        <cluster id="a" prefix="a" suffix="" radical="1-4" speed="1Gf" bw="1Gbps" lat="50us" router_id="ra"/>
        <cluster id="b" prefix="b" suffix="" radical="1-4" speed="1Gf" bw="1Gbps" lat="50us" router_id="rb"/>
        <link id="wan" bandwidth="100Mbps" latency="1ms"/>
        <zoneRoute src="a" dst="b" gw_src="ra" gw_dst="rb"><link_ctn id="wan"/></zoneRoute></zone></platform>"#,
    );
    let platform = [format!("--platform={}", platform.display())];
    for model in crate::SHORT_RUNS {
        let digests = ["constant", "routed", "cm02", "lv08"].map(|network| {
            let [one, others @ ..] = ["--cores 1", "--cores 2", "--cores 2 --placement shuffle"]
                .map(|way| json_with(&format!("{model} --network {network} {way}"), &platform));
            for other in others {
                assert_eq!(crate::gist(&other), crate::gist(&one), "{model} {network}");
            }
            one["digest"].to_string()
        });
        assert!(digests[0] != digests[1] && digests[1] != digests[3], "{model}");
    }
    // The cut goes through the link between the clusters, and from host to host that is 1.1 ms.
    let run = json_with("phold --until 5s --cores 2 --protocol horizon", &platform);
    assert_eq!((number(&run["lookahead_s"]), number(&run["remote_events"]) > 0.0), (0.0011, true));
}
