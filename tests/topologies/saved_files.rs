//! Files as people save them, and as accidents leave them.

use std::path::{Path, PathBuf};

use ges::net::{Reader, Topology};
use ges::rand::{RngExt, SeedableRng};

use crate::route;

const FILES: [&str; 3] = [
    r#"<?xml version="1.0" encoding="utf-8"?>
<!DOCTYPE platform SYSTEM "simgrid.dtd">
<!-- <host id="commented out"/> -->
<platform version="4.1"><zone id="world" routing="Floyd">
  <cluster id="c" prefix="c" suffix="" radical="1-3" speed="1Gf" bw="1Gbps" lat="1us" router_id="r"/>
  <zone id="z" routing="Full"><host id="Liège" speed="1Gf"/><host id="Zürich" speed="1Gf"/>
    <link id="l" bandwidth="1MBps"
          latency="5ms"/>
    <route src="Liège" dst="Zürich"><!-- the only link --><link_ctn id="l"/></route></zone>
  <zoneRoute src="c" dst="z" gw_src="r" gw_dst="Liège"><link_ctn id="l"/></zoneRoute>
</zone></platform>
"#,
    r#"<?xml version="1.0" encoding="utf-8"?>
<graphml><key id="d" for="edge" attr.name="latency"/><!-- two towns -->
  <graph><node id="Liège"/><node id="Zürich"/><edge source="Liège" target="Zürich"><data key="d">
    5ms
  </data></edge></graph></graphml>
"#,
    r#"# two towns
graph [
  node [ id "Liège" ] node [ id "Zürich" lat 47.4 lon 8.5 ]
  edge [ source "Liège" target "Zürich" latency "5ms" ] # the only link
]
"#,
];

fn save(name: &str, bytes: &[u8]) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("saved-{name}"));
    std::fs::write(&path, bytes).unwrap();
    path
}

#[test]
fn every_format_reads_the_same_in_every_encoding() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let latin1 = |text: &str| text.chars().map(|letter| letter as u8).collect::<Vec<_>>();
    for clean in FILES {
        let (marked, crlf) = (format!("\u{feff}{clean}"), clean.replace('\n', "\r\n"));
        let variants = [
            clean.into(),
            marked.clone().into(),
            crlf.clone().into(),
            clean.replace('\n', "\r").into(),
            format!("\n\n{clean}\u{1a}").into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked.replace("utf-8", "UTF-16"), u16::to_be_bytes),
            utf16(&crlf, u16::to_le_bytes),
            utf16(clean, u16::to_be_bytes),
            latin1(&crlf),
            latin1(&clean.replace("utf-8", "ISO-8859-1")),
            clean.replace("utf-8", "ISO-8859-1").into(),
        ];
        for (at, bytes) in variants.iter().enumerate() {
            let topology =
                Topology::read(save("variant", bytes)).unwrap_or_else(|error| panic!("variant {at}: {error}"));
            assert_eq!(route(&topology, "Zürich", "Liège").unwrap().latency(), 5e-3);
        }
    }
}

#[test]
fn a_declared_encoding_is_used_where_utf_8_cannot_be_meant() {
    // In ISO 8859-2, where Latin-1 has an è.
    let bytes = FILES[1].replace("utf-8", "ISO-8859-2").chars().map(|letter| letter as u8).collect::<Vec<_>>();
    assert!(Topology::read(save("declared", &bytes)).unwrap().hosts().get("Ličge").is_some());
}

#[test]
fn an_error_names_the_file() {
    for (bytes, wanted) in [
        (&[0x1f, 0x8b, 8][..], "it is compressed"),
        (b"PK\x03\x04", "it is compressed, or a workbook"),
        (b"\xff\xfe\0\0<\0\0\0", "it is in UTF-32"),
        (b"\r\r\n\n<a", "line 4: "),
        (b"\x7fELF\0\0", "it is not text"),
        (b"\r\n<a", "line 2: "),
        (b"\xc3\xa9\n\xe9", "line 2: this is not UTF-8"),
    ] {
        let path = save("bad", bytes);
        let error = Topology::read(&path).unwrap_err().to_string();
        assert!(error.starts_with(&format!("{}: {wanted}", path.display())), "{error}");
    }
}

#[test]
fn a_damaged_file_is_read_or_refused_but_never_panics() {
    let (mut dice, mut read) = (rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0), 0);
    for clean in FILES.into_iter().cycle().take(6000) {
        let mut words: Vec<_> = clean.split_inclusive(['"', ' ', '>']).collect();
        let [from, to] = [(); 2].map(|()| dice.random_range(0..words.len()));
        match dice.random_range(0..4) {
            0 => words.truncate(from),
            1 => _ = words.remove(from),
            _ => words[to] = words[from],
        }
        if let Ok(topology) = Reader::new().parse(&words.concat()) {
            let hosts = topology.hosts().iter();
            hosts.clone().for_each(|from| hosts.clone().for_each(|to| drop(topology.route(from, to))));
            read += 1;
        }
    }
    assert!((300..5700).contains(&read), "{read}");
}
