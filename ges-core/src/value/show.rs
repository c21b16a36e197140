//! Values as text for a report. A value is written in the named format, which is quick, and is read only if somebody looks at it.

use serde::Serialize;

use super::format::{Format, Write};
use super::named;
use super::outline::Outline;
use super::purpose::Purpose;
use crate::{Error, hook};

/// The text of a value is cut off after this many characters.
const MOST_CHARACTERS: usize = 400;

/// The bytes that `write` writes, for [`read`]. A value whose `Serialize` fails has none.
pub(crate) fn bytes(write: &dyn Write) -> Vec<u8> {
    let mut out: Vec<u8> = Vec::with_capacity(64);
    let attempt = || Ok(Purpose::Show.during(|| write(&mut out, Format::Named)).is_ok());
    if hook::quietly(|| Error::catch(attempt)) != Ok(true) {
        out.clear();
    }
    out
}

pub(crate) fn bytes_of(value: &impl Serialize) -> Vec<u8> {
    bytes(&|out: &mut Vec<u8>, format: Format| format.write(value, out))
}

pub(crate) fn read(mut bytes: &[u8]) -> Outline {
    named::outline(&mut bytes, 0).unwrap_or_else(|_| Outline::Text("a value that cannot be shown".to_owned()))
}

/// An outline on one line of limited length.
#[must_use]
pub fn brief(outline: &Outline) -> String {
    let text: String = outline.to_string();
    match text.char_indices().nth(MOST_CHARACTERS) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text,
    }
}

/// Appends a line for each part in which a value at this `path` has changed.
pub(crate) fn changes(path: &str, old: &Outline, new: &Outline, out: &mut Vec<String>) {
    fn field<'a>(fields: &'a [(String, Outline)], at: usize, key: &str) -> Option<&'a Outline> {
        fields.get(at).into_iter().chain(fields).find(|(other, _)| other == key).map(|(_, value)| value)
    }
    match (old, new) {
        _ if old == new => {}
        (Outline::List(old), Outline::List(new)) if old.len() == new.len() => {
            for (at, (old, new)) in old.iter().zip(new).enumerate().filter(|(_, (old, new))| old != new) {
                changes(&format!("{path}[{at}]"), old, new, out);
            }
        }
        (Outline::List(old), Outline::List(new)) => {
            let same: usize = old.iter().zip(new).take_while(|(old, new)| old == new).count();
            let [old, new] = [old, new].map(|items| brief(&Outline::List(items[same..].to_vec())));
            out.push(if same == 0 {
                format!("{path}: {old} → {new}")
            } else if old == "()" {
                format!("{path}[{same}..]: gains {new}")
            } else {
                format!("{path}[{same}..]: {old} → {new}")
            });
        }
        (Outline::Fields(old), Outline::Fields(new)) if old.len().max(new.len()) > 1 => {
            for (at, (key, value)) in new.iter().enumerate() {
                changes(&format!("{path}.{key}"), field(old, at, key).unwrap_or(&Outline::Nothing), value, out);
            }
            for (_, (key, value)) in old.iter().enumerate().filter(|(at, (key, _))| field(new, *at, key).is_none()) {
                changes(&format!("{path}.{key}"), value, &Outline::Nothing, out);
            }
        }
        // A NaN is not equal to itself, but prints as itself.
        _ if old.to_string() == new.to_string() => {}
        _ => out.push(format!("{path}: {} → {}", brief(old), brief(new))),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::{EntityId, Time, millis};

    #[test]
    fn times_and_ids_read_as_they_print() {
        let value = (Time::ZERO + millis(1500), Some(EntityId::from_u64(3)), millis(2), BTreeMap::from([(1, 'x')]));
        assert_eq!(brief(&read(&bytes_of(&value))), "(1.5 s, #3, 2ms, {1: x})");
    }

    #[test]
    fn a_change_names_its_place() {
        let state = |list: &[u8], map: &[(u8, f64)]| read(&bytes_of(&(list, BTreeMap::from_iter(map.to_vec()))));
        let mut found = Vec::new();
        changes(
            "s",
            &state(&[1, 2, 3], &[(1, f64::NAN), (2, 0.5)]),
            &state(&[1, 7], &[(1, f64::NAN), (3, 0.5)]),
            &mut found,
        );
        assert_eq!(found, ["s[0][1..]: (2, 3) → (7)", "s[1].3: none → 0.5", "s[1].2: 0.5 → none"]);
    }
}
