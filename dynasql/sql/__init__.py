"""One step to SQL, as sqlglot trees. Nothing here touches a connection."""
