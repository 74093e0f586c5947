//! Checks on settings that several crates have.

/// Checks a name that tokens must repeat exactly, such as an audience or the name of a claim. With
/// a stray space, or a whole list in one string, no token would ever match.
pub fn check_exact_name(name: &str) -> Result<(), &'static str> {
    if name.trim().is_empty() {
        Err("it cannot be empty")
    } else if name.trim() != name || name.contains(char::is_control) {
        Err("leave out control characters, and spaces at either end")
    } else if name.contains(", ") {
        Err("give one name, not a list")
    } else {
        Ok(())
    }
}
