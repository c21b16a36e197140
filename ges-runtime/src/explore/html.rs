//! Text for a page.

/// Makes any text safe between tags and within double quotes. Control characters but the line feed are spelled out.
#[must_use]
pub fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            _ if letter.is_control() && letter != '\n' => out.extend(letter.escape_debug()),
            _ => out.push(letter),
        }
    }
    out
}
