//! A running `Wardkey`, and the store to close after it.

use wardkey::{Builder, Caller, Manager, Remote, SqlStore, Wardkey};

use crate::database::OpenDatabase;

pub(crate) struct Instance {
    wardkey: Wardkey,
    manager: Manager,
    is_new: bool,
    /// `None` on a remote node.
    store: Option<SqlStore>,
}

impl Instance {
    pub(crate) async fn local(builder: Builder, database: OpenDatabase) -> anyhow::Result<Self> {
        let wardkey = builder.store(database.store.clone()).build().await?;
        Ok(Self {
            manager: wardkey.manager().acting_as(Caller::operator("cli")),
            wardkey,
            is_new: database.is_new,
            store: Some(database.store),
        })
    }

    /// A node with no database, which cannot manage.
    pub(crate) async fn remote(builder: Builder, remote: Remote) -> anyhow::Result<Self> {
        let wardkey = builder.remote(remote).build().await?;
        Ok(Self {
            manager: wardkey.manager().clone(),
            wardkey,
            is_new: false,
            store: None,
        })
    }

    pub(crate) fn wardkey(&self) -> &Wardkey {
        &self.wardkey
    }

    /// The manager, whose changes the audit trail puts down to the operator `cli`.
    pub(crate) fn manager(&self) -> &Manager {
        &self.manager
    }

    /// Whether this process has just created a SQLite database.
    pub(crate) fn is_new(&self) -> bool {
        self.is_new
    }

    pub(crate) fn can_manage(&self) -> bool {
        self.store.is_some()
    }

    pub(crate) async fn close(self) {
        self.wardkey.shutdown().await;
        if let Some(store) = self.store {
            store.close().await;
        }
    }
}
