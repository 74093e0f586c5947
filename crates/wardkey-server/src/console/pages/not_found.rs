use http::StatusCode;

use crate::console::browser::Reply;
use crate::console::view::Page;
use crate::console::visit::Visit;

pub(in crate::console) async fn show(visit: Visit) -> Reply {
    visit.show(Page::error(
        StatusCode::NOT_FOUND,
        "There is no such page.",
        visit.link("Back to the console", ""),
    ))
}
