/** The store's format version is the number of these that it has had. A released one is never edited. PostgreSQL gets them with its own names for the types. */
export const MIGRATIONS: readonly string[] = [
  `CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
   CREATE TABLE assets (hash TEXT PRIMARY KEY, body BLOB NOT NULL);
   CREATE TABLE jobs (
     key INTEGER PRIMARY KEY AUTOINCREMENT,
     id TEXT NOT NULL UNIQUE,
     definition TEXT NOT NULL,
     state TEXT NOT NULL,
     fed INTEGER NOT NULL,
     total INTEGER,
     done INTEGER NOT NULL DEFAULT 0,
     failed INTEGER NOT NULL DEFAULT 0,
     recalled INTEGER NOT NULL DEFAULT 0,
     error TEXT,
     created_at INTEGER NOT NULL,
     ended_at INTEGER
   );
   CREATE TABLE job_assets (job INTEGER NOT NULL, hash TEXT NOT NULL, PRIMARY KEY (job, hash));
   CREATE INDEX job_assets_by_hash ON job_assets (hash);
   CREATE TABLE inputs (
     job INTEGER NOT NULL,
     start INTEGER NOT NULL,
     count INTEGER NOT NULL,
     body BLOB NOT NULL,
     UNIQUE (job, start)
   );
   CREATE TABLE results (
     seq INTEGER PRIMARY KEY AUTOINCREMENT,
     job INTEGER NOT NULL,
     start INTEGER NOT NULL,
     count INTEGER NOT NULL,
     unchecked_from TEXT,
     body BLOB NOT NULL,
     UNIQUE (job, start)
   );
   CREATE TABLE checkpoints (
     job INTEGER NOT NULL,
     input INTEGER NOT NULL,
     author TEXT,
     body BLOB NOT NULL,
     UNIQUE (job, input)
   );
   CREATE INDEX results_by_job ON results (job, seq);
   CREATE TABLE volunteers (
     id TEXT PRIMARY KEY,
     name TEXT NOT NULL,
     credit INTEGER NOT NULL DEFAULT 0,
     streak INTEGER NOT NULL DEFAULT 0,
     banned INTEGER NOT NULL DEFAULT 0,
     seen_at INTEGER NOT NULL
   );
   CREATE INDEX volunteers_by_credit ON volunteers (credit);
   CREATE INDEX volunteers_banned ON volunteers (seen_at) WHERE banned = 1;
   CREATE TABLE logs (seq INTEGER PRIMARY KEY AUTOINCREMENT, job TEXT, line TEXT NOT NULL);`,

  `CREATE TABLE deployments (
     key INTEGER PRIMARY KEY AUTOINCREMENT,
     name TEXT NOT NULL UNIQUE,
     methods TEXT NOT NULL,
     code TEXT NOT NULL,
     body BLOB NOT NULL
   );`,

  `ALTER TABLE jobs ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;
   CREATE TABLE masters (id TEXT PRIMARY KEY, record TEXT NOT NULL, expires_at INTEGER NOT NULL);
   CREATE TABLE claims (
     job INTEGER NOT NULL,
     start INTEGER NOT NULL,
     count INTEGER NOT NULL,
     bytes_each INTEGER NOT NULL,
     master TEXT,
     UNIQUE (job, start)
   );
   CREATE TABLE locks (
     fence INTEGER PRIMARY KEY AUTOINCREMENT,
     name TEXT NOT NULL UNIQUE,
     holder TEXT NOT NULL,
     expires_at INTEGER NOT NULL
   );
   CREATE TABLE events (seq INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, body BLOB NOT NULL);
   CREATE TABLE messages (seq INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, body BLOB NOT NULL);
   CREATE INDEX messages_by_topic ON messages (topic, seq);`,

  `CREATE TABLE asset_parts (hash TEXT NOT NULL, part INTEGER NOT NULL, body BLOB NOT NULL, PRIMARY KEY (hash, part));
   INSERT INTO asset_parts SELECT hash, 0, body FROM assets;
   DROP TABLE assets;`,

  `CREATE TABLE reservations (hash TEXT PRIMARY KEY, expires_at INTEGER NOT NULL);
   ALTER TABLE deployments ADD COLUMN files TEXT;
   ALTER TABLE deployments ADD COLUMN edition INTEGER NOT NULL DEFAULT 1;
   ALTER TABLE claims ADD COLUMN done INTEGER NOT NULL DEFAULT 0;
   CREATE TABLE tallies (
     job INTEGER NOT NULL,
     master TEXT NOT NULL,
     done INTEGER NOT NULL,
     failed INTEGER NOT NULL,
     writes INTEGER NOT NULL,
     PRIMARY KEY (job, master)
   );`,

  `ALTER TABLE volunteers ADD COLUMN work_ms INTEGER NOT NULL DEFAULT 0;
   DROP INDEX volunteers_by_credit;
   CREATE INDEX volunteers_by_work ON volunteers (work_ms, credit);`,
]
