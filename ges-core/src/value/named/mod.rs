//! The named format, for types that the compact one cannot hold: serde's `untagged`, `tag`, `flatten` and
//! `skip_serializing_if`.
//!
//! The format describes itself as JSON does, and has JSON's layout for structs and enums, which is the layout that
//! those attributes are made for. Unlike JSON, MessagePack and CBOR, it keeps `Some(None)` apart from `None`, and holds
//! every number and every key of a map exactly. It claims to be human-readable, because serde claims that when it reads
//! a buffered value, and a type such as `IpAddr` must be written in the form in which it is then read.

mod read;
mod readable;
mod token;
mod write;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) use self::readable::outline;
pub(super) use self::token::Token;
use super::fault::Fault;

#[inline(never)]
pub(super) fn write<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) -> Result<(), Fault> {
    value.serialize(write::Writer(out))
}

/// Reads a value off the front of `bytes`.
#[inline(never)]
pub(super) fn read<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, Fault> {
    T::deserialize(read::Reader(bytes))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::net::IpAddr;

    use serde::Deserialize;

    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Plain {
        Unit,
        One(u128),
        Two(i8, ()),
        Fields { low: i128 },
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Tagged {
        Peer { address: IpAddr, maybe: Option<Option<()>>, plain: Vec<Plain>, by_pair: BTreeMap<(u8, char), f32> },
    }

    #[track_caller]
    fn assert_reads_back<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(value: T) {
        let mut bytes = Vec::new();
        write(&value, &mut bytes).unwrap();
        let mut rest = &bytes[..];
        assert_eq!(read::<T>(&mut rest).unwrap(), value);
        assert!(rest.is_empty());
    }

    #[test]
    fn all_that_json_would_lose_reads_back() {
        assert_reads_back([Plain::Unit, Plain::One(u128::MAX), Plain::Two(-1, ()), Plain::Fields { low: i128::MIN }]);
        assert_reads_back((f64::NEG_INFINITY, Some(None::<u8>), Some(())));
        for maybe in [None, Some(None), Some(Some(()))] {
            let by_pair = BTreeMap::from([((1, 'ä'), 0.1)]);
            let plain = vec![Plain::Unit, Plain::Two(-1, ())];
            assert_reads_back(Tagged::Peer { address: [10, 0, 0, 1].into(), maybe, plain, by_pair });
        }
    }

    #[test]
    fn a_fault_names_its_field() {
        #[derive(Debug, Serialize, Deserialize)]
        struct Inner {
            #[serde(skip_serializing)]
            #[expect(dead_code, reason = "it is never read back")]
            lost: u8,
        }
        #[derive(Debug, Serialize, Deserialize)]
        struct Outer {
            list: Vec<Inner>,
        }
        let mut bytes = Vec::new();
        write(&Outer { list: vec![Inner { lost: 1 }] }, &mut bytes).unwrap();
        let error = read::<Outer>(&mut &bytes[..]).unwrap_err().of_type("model::Outer").on_read().to_string();
        assert!(error.contains("`Outer::list.lost` could not be read back"), "{error}");
    }
}
