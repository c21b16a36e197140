//! Writes a [recorded](super::record::scenario) scenario as TOML, for a person to read and to change.

use serde_json::Value;

/// A text in double quotes. JSON's escapes are TOML's too, but JSON leaves one control character as it is.
fn quoted(text: &str) -> String {
    Value::from(text).to_string().replace('\u{7f}', "\\u007f")
}

fn key_text(key: &str) -> String {
    let is_bare: bool =
        !key.is_empty() && key.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-".contains(letter));
    if is_bare { key.to_owned() } else { quoted(key) }
}

/// A value on one line. TOML has no null, so a field that is null is left out, and any other null is `"none"`.
fn inline(value: &Value) -> String {
    match value {
        Value::Null => quoted("none"),
        Value::String(text) => quoted(text),
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(inline)).join(", ")),
        Value::Object(fields) => {
            let present = fields.iter().filter(|(_, field)| !field.is_null());
            format!(
                "{{ {} }}",
                Vec::from_iter(present.map(|(key, it)| format!("{} = {}", key_text(key), inline(it)))).join(", ")
            )
        }
        plain => plain.to_string(),
    }
}

/// `defaults` are the model's default parameters, in the form that the scenario has its own. Only the others are written.
pub(crate) fn toml(scenario: &Value, defaults: &Value) -> String {
    let mut out = String::new();
    for (key, value) in scenario.as_object().into_iter().flatten().filter(|(key, _)| *key != "parameters") {
        out += &match value {
            Value::Array(items) => {
                format!(
                    "{key} = [\n{}]\n",
                    String::from_iter(items.iter().map(|item| format!("    {},\n", inline(item))))
                )
            }
            _ => format!("{key} = {}\n", inline(value)),
        };
    }
    let parameters = scenario["parameters"].as_object().into_iter().flatten();
    let line = |(key, value): (&String, &Value)| {
        // As a text in JSON, a list or a table replaces its default whole, and keeps its nulls.
        let is_compound: bool = (value.is_array() || value.is_object()) && !defaults[key].is_null();
        format!("{} = {}\n", key_text(key), if is_compound { quoted(&value.to_string()) } else { inline(value) })
    };
    let changed: String = parameters.filter(|(key, value)| defaults[key] != **value).map(line).collect();
    if changed.is_empty() { out } else { out + "\n[parameters]\n" + &changed }
}
