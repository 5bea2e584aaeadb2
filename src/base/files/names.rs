//! Turning users' names into file names.

/// Percent-encodes whatever could leave the folder or is barred on some system.
/// Different names give different results.
pub fn safe_name(name: &str) -> String {
    let mut safe = String::new();
    for (index, c) in name.char_indices() {
        let at_an_end = index == 0 || index + c.len_utf8() == name.len();
        let is_barred = c.is_ascii_control()
            || r#"/\:*?"<>|%"#.contains(c)
            || (at_an_end && matches!(c, '.' | ' '))
            || (index == 0 && names_a_windows_device(name));
        if is_barred {
            safe += &format!("%{:02X}", u32::from(c));
        } else {
            safe.push(c);
        }
    }
    safe
}

fn names_a_windows_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or(name).to_ascii_uppercase();
    let stem = stem.trim_end_matches(' ');
    let is_numbered_port = stem
        .strip_suffix(|c: char| c.is_ascii_digit() || "¹²³".contains(c))
        .is_some_and(|port| ["COM", "LPT"].contains(&port));
    is_numbered_port || ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&stem)
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_stay_inside_the_folder_on_every_system() {
        for (name, expected) in [
            ("torc 01", "torc 01"),
            ("../x", "%2E.%2Fx"),
            ("nul.a", "%6Eul.a"),
            ("Con .a", "%43on .a"),
            ("com²", "%63om²"),
            ("conin$", "%63onin$"),
            ("com10", "com10"),
            ("é:5%", "é%3A5%25"),
        ] {
            assert_eq!(super::safe_name(name), expected);
        }
    }
}
