SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.dsauth_changes (
    seq bigint NOT NULL,
    made_at text NOT NULL,
    made_by text NOT NULL,
    summary text NOT NULL,
    edits text NOT NULL
);
CREATE TABLE public.dsauth_entries (
    kind text NOT NULL,
    owner text NOT NULL,
    name text NOT NULL,
    value text NOT NULL
);
CREATE TABLE public.dsauth_meta (
    version integer NOT NULL,
    seq bigint NOT NULL
);
INSERT INTO public.dsauth_changes VALUES (1, '2026-12-20T08:27:15.992003533Z', '', 'create role "staff"', '');
INSERT INTO public.dsauth_changes VALUES (2, '2026-12-20T08:27:16.040184248Z', '', 'grant to role "staff": "c" = read a', '');
INSERT INTO public.dsauth_changes VALUES (3, '2026-12-20T08:27:16.076772075Z', '', 'assign role "staff" to user "zoë" until 2185-05-30T17:20:36Z', '');
INSERT INTO public.dsauth_changes VALUES (4, '2026-12-20T08:27:16.121254545Z', '', 'grant to user "ann": "c" = read a', '');
INSERT INTO public.dsauth_changes VALUES (5, '2026-12-20T08:27:16.16777081Z', '', 'add tool "bot"', '');
INSERT INTO public.dsauth_changes VALUES (6, '2026-12-20T08:27:16.203260708Z', '', 'grant to tool "bot": "c" = read a', '');
INSERT INTO public.dsauth_changes VALUES (7, '2026-12-20T08:27:16.242414456Z', '', 'add tool "old-bot"', '');
INSERT INTO public.dsauth_changes VALUES (8, '2026-12-20T08:27:16.273056184Z', '', 'remove tool "old-bot"', '');
INSERT INTO public.dsauth_changes VALUES (9, '2026-12-20T08:27:16.316763691Z', 'ann', 'create organization "acme"', '');
INSERT INTO public.dsauth_changes VALUES (10, '2026-12-20T08:27:16.347493764Z', 'ann', 'make "o''neil <&>" editor of organization "acme"', '');
INSERT INTO public.dsauth_changes VALUES (11, '2026-12-20T08:27:16.382052035Z', 'ann', 'create organization "gone"', '');
INSERT INTO public.dsauth_changes VALUES (12, '2026-12-20T08:27:16.421245067Z', '', 'delete organization "gone"', '');
INSERT INTO public.dsauth_changes VALUES (13, '2026-12-20T08:27:16.474662743Z', 'ann', 'create group "chess"', '');
INSERT INTO public.dsauth_changes VALUES (14, '2026-12-20T08:27:16.518459177Z', '', 'add sysadmin "root"', '');
INSERT INTO public.dsauth_changes VALUES (15, '2026-12-20T08:27:16.581693189Z', '', 'revoke credential "GPLo3Ny8l6V31ofccjM7" of "ann"', '');
INSERT INTO public.dsauth_changes VALUES (16, '2026-12-20T08:27:16.637878614Z', '', 'revoke credential "GPLo3N-3f0Do0a2DQ7NB" of "ann"', '');
INSERT INTO public.dsauth_changes VALUES (17, '2026-12-20T08:27:16.675372981Z', '', 'revoke all credentials of "bo"', '');
INSERT INTO public.dsauth_changes VALUES (18, '2026-12-20T08:27:16.829784323Z', '', 'import', '');
INSERT INTO public.dsauth_entries VALUES ('role', 'staff', '', '');
INSERT INTO public.dsauth_entries VALUES ('user', 'ann', '', '');
INSERT INTO public.dsauth_entries VALUES ('user', 'o''neil <&>', '', '');
INSERT INTO public.dsauth_entries VALUES ('user', 'root', '', '');
INSERT INTO public.dsauth_entries VALUES ('user', 'zoë', '', '');
INSERT INTO public.dsauth_entries VALUES ('tool', 'bot', '', '');
INSERT INTO public.dsauth_entries VALUES ('tool', 'old-bot', '', 'retired');
INSERT INTO public.dsauth_entries VALUES ('role-capability', 'staff', 'c', 'read a');
INSERT INTO public.dsauth_entries VALUES ('user-capability', 'ann', 'c', 'read a');
INSERT INTO public.dsauth_entries VALUES ('tool-capability', 'bot', 'c', 'read a');
INSERT INTO public.dsauth_entries VALUES ('assignment', 'zoë', 'staff', '2185-05-30T17:20:36.07651886Z');
INSERT INTO public.dsauth_entries VALUES ('organization', 'acme', '', '');
INSERT INTO public.dsauth_entries VALUES ('organization', 'gone', '', 'retired');
INSERT INTO public.dsauth_entries VALUES ('group', 'chess', '', '');
INSERT INTO public.dsauth_entries VALUES ('organization-member', 'acme', 'ann', 'admin');
INSERT INTO public.dsauth_entries VALUES ('organization-member', 'acme', 'o''neil <&>', 'editor');
INSERT INTO public.dsauth_entries VALUES ('group-member', 'chess', 'ann', 'admin');
INSERT INTO public.dsauth_entries VALUES ('sysadmin', 'root', '', '');
INSERT INTO public.dsauth_entries VALUES ('revoked', 'GPLo3N-3f0Do0a2DQ7NB', '', '2185-05-30T17:20:36Z');
INSERT INTO public.dsauth_entries VALUES ('revoked', 'GPLo3Ny8l6V31ofccjM7', '', '');
INSERT INTO public.dsauth_entries VALUES ('revoked-actor', 'bo', '', '2026-12-20T08:27:16.675369484Z');
INSERT INTO public.dsauth_meta VALUES (1, 18);
ALTER TABLE ONLY public.dsauth_changes
    ADD CONSTRAINT dsauth_changes_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY public.dsauth_entries
    ADD CONSTRAINT dsauth_entries_pkey PRIMARY KEY (kind, owner, name);
