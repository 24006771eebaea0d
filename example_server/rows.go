package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

// A row is a row of a table, or a message of the board.
type row struct {
	ID     int    `json:"id"`
	Author string `json:"author"`
	Text   string `json:"text"`
}

// showRows shows the rows kept under a path: as a page to a browser, and else as JSON.
func (a *app) showRows(w http.ResponseWriter, r *http.Request, page string, path ...string) error {
	rows, err := query(r.Context(), a.data, func(r *row) []any { return []any{&r.ID, &r.Author, &r.Text} },
		"SELECT id, author, text FROM rows WHERE path = ? ORDER BY id", strings.Join(path, "/"))
	switch {
	case err != nil:
		return err
	case isBrowser(r):
		return a.render(w, r, page, strings.Join(path[1:], " / "), rows)
	}
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(map[string][]row{"rows": append([]row{}, rows...)})
}

// insertRow keeps a row under a path. Its text is the form's field "text", or else the whole body.
func (a *app) insertRow(w http.ResponseWriter, r *http.Request, path ...string) error {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return fmt.Errorf("%w: %w", permissions.ErrInvalid, err)
	}
	text := string(body)
	if form, err := url.ParseQuery(text); err == nil && form.Has("text") {
		text = form.Get("text")
	}
	_, err = exec(r.Context(), a.data, "INSERT INTO rows (path, author, text) VALUES (?, ?, ?)",
		strings.Join(path, "/"), middleware.Actor(r.Context()).Name(), text)
	switch {
	case err != nil:
		return err
	case isBrowser(r):
		return a.seeOther(w, r, path...)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusCreated)
	_, _ = io.WriteString(w, `{"ok":true}`+"\n")
	return nil
}

func isBrowser(r *http.Request) bool { return strings.Contains(r.Header.Get("Accept"), "text/html") }
