-- Format 1 of a cluster. A released file is never changed: the next format is the next file.

-- One row.
CREATE TABLE site (
    identity text NOT NULL,
    store_is_marked boolean NOT NULL DEFAULT false,
    standing text NOT NULL DEFAULT '"Live"',
    volumes text NOT NULL DEFAULT '{"vbq":1,"vlf":1,"deallocated":[],"withheld":[]}',
    doubt_before bigint NOT NULL DEFAULT 0,
    added_key bigint
);
INSERT INTO site (identity) VALUES (gen_random_uuid());

-- Whoever relies on the volumes shares this lock until its commit, and whoever allocates has it alone.
CREATE FUNCTION site_now(alone boolean) RETURNS SETOF site ROWS 1 LANGUAGE plpgsql AS $$
BEGIN
    IF alone THEN
        PERFORM pg_advisory_xact_lock('site'::regclass::oid::int, 0);
    ELSE
        PERFORM pg_advisory_xact_lock_shared('site'::regclass::oid::int, 0);
    END IF;
    RETURN QUERY SELECT * FROM site;
END $$;

-- Each has counted what was given out. A batch number is the count, wrapped at 9,999,999.
CREATE SEQUENCE arrivals MINVALUE 0;
CREATE SEQUENCE numbers MINVALUE 0;
SELECT setval('arrivals', 0), setval('numbers', 0);

-- `record` is the truth. The other columns are derived from it, to be looked up.
CREATE TABLE batches (
    arrival bigint PRIMARY KEY,
    number integer NOT NULL UNIQUE,
    -- 1 if it waits for a partner and otherwise 0, then the mailbox.
    run text COLLATE "C" NOT NULL,
    -- Hashes of the run with the name, and with the batch ID where that differs.
    name_run bigint NOT NULL,
    id_run bigint,
    flags integer NOT NULL,
    vbq text NOT NULL,
    bytes bigint NOT NULL,
    key_id bigint,
    object text,
    created_ms bigint NOT NULL,
    lower_origin text NOT NULL,
    lower_name text NOT NULL,
    record text NOT NULL
) WITH (fillfactor = 90, autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX ON batches (run, arrival);
CREATE INDEX ON batches (name_run, arrival);
CREATE INDEX ON batches (id_run, arrival) WHERE id_run IS NOT NULL;
CREATE INDEX ON batches (key_id) WHERE key_id IS NOT NULL;

CREATE FUNCTION next_number(OUT number integer, OUT rolled_over boolean) LANGUAGE plpgsql AS $$
DECLARE
    given bigint;
BEGIN
    rolled_over := false;
    LOOP
        given := nextval('numbers');
        number := (given - 1) % 9999999 + 1;
        rolled_over := rolled_over OR (number = 1 AND given > 1);
        EXIT WHEN NOT EXISTS (SELECT FROM batches b WHERE b.number = next_number.number);
    END LOOP;
END $$;

-- What each VBQ and VLF holds is the sum of its rows. Each connection adds to rows of its own, so none waits for another.
CREATE TABLE usage (
    volume text,
    writer integer,
    batches bigint NOT NULL,
    bytes bigint NOT NULL,
    PRIMARY KEY (volume, writer)
) WITH (fillfactor = 50);

CREATE FUNCTION count_use(text, bigint, bigint) RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO usage AS u VALUES ($1, pg_backend_pid(), $2, $3)
    ON CONFLICT (volume, writer) DO UPDATE SET batches = u.batches + $2, bytes = u.bytes + $3;
END $$;

-- Once for each statement: rewriting one row for each batch would take time by the square of a transaction's size.
CREATE FUNCTION count_batches() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_OP = 'INSERT' THEN
        PERFORM count_use(vbq, count(*), sum(bytes)::bigint) FROM added GROUP BY vbq;
    ELSIF TG_OP = 'DELETE' THEN
        PERFORM count_use(vbq, -count(*), -sum(bytes)::bigint) FROM removed GROUP BY vbq;
    ELSE
        PERFORM count_use(vbq, sum(sign), sum(sign * bytes)::bigint)
        FROM (SELECT vbq, 1 AS sign, bytes FROM added UNION ALL SELECT vbq, -1, bytes FROM removed) changes
        GROUP BY vbq HAVING sum(sign) <> 0 OR sum(sign * bytes) <> 0;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER inserted AFTER INSERT ON batches REFERENCING NEW TABLE AS added EXECUTE FUNCTION count_batches();
CREATE TRIGGER deleted AFTER DELETE ON batches REFERENCING OLD TABLE AS removed EXECUTE FUNCTION count_batches();
CREATE TRIGGER updated AFTER UPDATE ON batches REFERENCING OLD TABLE AS removed NEW TABLE AS added
    EXECUTE FUNCTION count_batches();

-- Every process that has the repository open. Deleting a row takes its lease back.
CREATE TABLE nodes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    role text NOT NULL,
    joined timestamptz NOT NULL DEFAULT now(),
    renewed timestamptz NOT NULL DEFAULT now(),
    lease interval NOT NULL,
    report text NOT NULL DEFAULT ''
);

-- An upload's or a claim's right to a batch. It is made and ended only while the batch's row is locked.
CREATE TABLE holds (
    ticket bigint,
    arrival bigint,
    node bigint NOT NULL,
    sole boolean NOT NULL,
    PRIMARY KEY (ticket, arrival)
);
CREATE INDEX ON holds (arrival);

-- The holds are read only once the rows are locked, and so cannot change before the commit.
CREATE FUNCTION lock_batches(bigint[])
RETURNS TABLE (record text, held bigint[], alive bigint[], sole bigint[]) LANGUAGE plpgsql AS $$
DECLARE
    locked bigint[] := ARRAY(SELECT arrival FROM batches WHERE arrival = ANY ($1) ORDER BY arrival FOR UPDATE);
BEGIN
    RETURN QUERY
    SELECT b.record, coalesce(t.held, '{}'), coalesce(t.alive, '{}'), coalesce(t.sole, '{}')
    FROM batches b, LATERAL (
        SELECT array_agg(h.ticket) AS held,
               array_agg(h.ticket) FILTER (WHERE EXISTS (SELECT FROM nodes n WHERE n.id = h.node)) AS alive,
               array_agg(h.ticket) FILTER (WHERE h.sole) AS sole
        FROM holds h WHERE h.arrival = b.arrival
    ) t
    WHERE b.arrival = ANY (locked) ORDER BY b.arrival;
END $$;

CREATE TABLE locks (
    ticket bigint PRIMARY KEY,
    node bigint NOT NULL,
    name text COLLATE "C" NOT NULL
);
CREATE INDEX ON locks (name);

-- Each durable transaction leaves one, by which a node that lost its connection learns whether it committed.
CREATE TABLE receipts (
    ticket bigint PRIMARY KEY,
    made timestamptz NOT NULL DEFAULT now(),
    again boolean NOT NULL DEFAULT false
);

-- A key can be longer than an index allows.
CREATE TABLE notes (
    key bytea NOT NULL,
    value bytea NOT NULL,
    head bytea GENERATED ALWAYS AS (substring(key FOR 512)) STORED,
    digest bytea GENERATED ALWAYS AS (sha256(key)) STORED,
    PRIMARY KEY (head, digest)
);

-- Objects that no record names, or will name unless their row is taken from here first.
CREATE TABLE garbage (
    object text PRIMARY KEY,
    bytes bigint NOT NULL,
    due timestamptz NOT NULL
);
CREATE INDEX ON garbage (due);

-- Writers take turns, so rows appear in the order of their IDs.
CREATE TABLE log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    vlf text NOT NULL,
    time_ms bigint NOT NULL,
    record text NOT NULL
);
