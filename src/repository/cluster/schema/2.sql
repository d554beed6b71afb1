-- Format 2. Nodes of format 1 may still be running, so each of their statements must go on working.
-- For that, `site` takes no new column: their sessions keep the row type that `site_now` had.

LOCK site, notes, nodes, garbage;

-- A publication refuses to update a table that has no primary key.
ALTER TABLE format ADD PRIMARY KEY (version);
ALTER TABLE site ADD PRIMARY KEY (identity);

-- Generated columns are not published, so they cannot be the key.
ALTER TABLE notes ALTER head DROP EXPRESSION, ALTER digest DROP EXPRESSION;
CREATE FUNCTION key_note() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.head := substring(NEW.key FOR 512);
    NEW.digest := sha256(NEW.key);
    RETURN NEW;
END $$;
CREATE TRIGGER keyed BEFORE INSERT OR UPDATE OF key ON notes FOR EACH ROW EXECUTE FUNCTION key_note();

-- Whether the files that format 1 left in a shared folder have been closed to other users.
ALTER TABLE format ADD store_is_private boolean NOT NULL DEFAULT false;

-- The format of the node's release.
ALTER TABLE nodes ADD format integer NOT NULL DEFAULT 1;

-- What a node has been told and has not yet read. Any role may NOTIFY, but only the nodes may insert here.
CREATE UNLOGGED TABLE messages (
    recipient bigint,
    id bigint GENERATED ALWAYS AS IDENTITY,
    body text NOT NULL,
    PRIMARY KEY (recipient, id)
);

-- `listed` is when `due` was set, and shows a clock that has gone back since. `taken` says that a node has begun to delete it.
ALTER TABLE garbage ADD listed timestamptz NOT NULL DEFAULT now(), ADD taken boolean NOT NULL DEFAULT false;

-- S3 keeps the parts of an unfinished upload until it is aborted by its ID.
CREATE TABLE multipart_uploads (
    object text PRIMARY KEY,
    upload text NOT NULL,
    node bigint NOT NULL
);
