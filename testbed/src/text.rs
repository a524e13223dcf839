//! A user's text on its way to a terminal, a page or a spreadsheet.

/// Text from a scenario, without what would steer a terminal, break XML, or turn the figures
/// after it round.
pub fn printable(text: &str) -> String {
    let not_in_xml = |c| matches!(c, '\u{fffe}' | '\u{ffff}');
    let sets_direction = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(
        |c: char| c.is_control() || not_in_xml(c) || sets_direction(c),
        " ",
    )
}

/// A message that may quote anything: each line printable, and a long one without its middle.
pub fn for_terminal(message: &str) -> String {
    const KEPT_AT_EACH_END: usize = 500;
    let short = |line: &str| {
        let mut letters: Vec<char> = printable(line).chars().collect();
        if letters.len() > 2 * KEPT_AT_EACH_END {
            letters.splice(KEPT_AT_EACH_END..letters.len() - KEPT_AT_EACH_END, ['…']);
        }
        String::from_iter(letters)
    };
    Vec::from_iter(message.lines().map(short)).join("\n")
}
