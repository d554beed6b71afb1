-- Format 2. Nodes of format 1 may still be running, so each of their statements must go on working.
-- For that, `site` takes no new column: their sessions keep the row type that `site_now` had.

LOCK site, batches, holds, notes, nodes, garbage;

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

-- What each remote has stored is the sum of its rows, which are kept like those of `usage`. Flag 4 is C.
CREATE TABLE senders (
    sender text,
    writer integer,
    batches bigint NOT NULL,
    bytes bigint NOT NULL,
    PRIMARY KEY (sender, writer)
) WITH (fillfactor = 50);

CREATE FUNCTION count_sent(text, bigint, bigint) RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO senders AS s VALUES ($1, pg_backend_pid(), $2, $3)
    ON CONFLICT (sender, writer) DO UPDATE SET batches = s.batches + $2, bytes = s.bytes + $3;
END $$;

CREATE FUNCTION count_senders() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_OP = 'INSERT' THEN
        PERFORM count_sent(lower_origin, count(*), sum(bytes)::bigint) FROM added WHERE flags & 4 <> 0 GROUP BY lower_origin;
    ELSIF TG_OP = 'DELETE' THEN
        PERFORM count_sent(lower_origin, -count(*), -sum(bytes)::bigint) FROM removed WHERE flags & 4 <> 0 GROUP BY lower_origin;
    ELSE
        PERFORM count_sent(lower_origin, sum(sign), sum(sign * bytes)::bigint)
        FROM (SELECT lower_origin, flags, 1 AS sign, bytes FROM added
              UNION ALL SELECT lower_origin, flags, -1, bytes FROM removed) changes
        WHERE flags & 4 <> 0 GROUP BY lower_origin HAVING sum(sign) <> 0 OR sum(sign * bytes) <> 0;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER sender_inserted AFTER INSERT ON batches REFERENCING NEW TABLE AS added EXECUTE FUNCTION count_senders();
CREATE TRIGGER sender_deleted AFTER DELETE ON batches REFERENCING OLD TABLE AS removed EXECUTE FUNCTION count_senders();
CREATE TRIGGER sender_updated AFTER UPDATE ON batches REFERENCING OLD TABLE AS removed NEW TABLE AS added
    EXECUTE FUNCTION count_senders();
INSERT INTO senders SELECT lower_origin, 0, count(*), sum(bytes) FROM batches WHERE flags & 4 <> 0 GROUP BY lower_origin;

-- The part of its sender's quota that an upload has taken. It ends with the hold, so in the batch's commit or with its node.
ALTER TABLE holds ADD sender text, ADD reserved bigint NOT NULL DEFAULT 0;
CREATE INDEX ON holds (sender) WHERE sender IS NOT NULL;
