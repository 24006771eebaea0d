package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/internal/refuse"
)

// exportVersion goes up when an older program would misread an export.
const exportVersion = 1

// importSummary is an import's own line in the log. It is about that database, and is not exported.
const importSummary = "import"

type export struct {
	Version int            `json:"dsauth_export"`
	Entries []ledger.Entry `json:"entries"`
	Log     []Change       `json:"log"`
}

func compareEntries(a, b ledger.Entry) int {
	if a.Kind != b.Kind {
		return ledger.CompareKinds(a.Kind, b.Kind)
	}
	return cmp.Or(cmp.Compare(a.Owner, b.Owner), cmp.Compare(a.Name, b.Name))
}

// Export writes the whole store and its log as JSON. Equal stores give equal bytes, in either database.
func (s *Store) Export(ctx context.Context, w io.Writer) error {
	x := export{Version: exportVersion}
	err := s.db.read(ctx, func(t tx) (err error) {
		if x.Log, err = t.changes(0); err != nil {
			return err
		}
		return t.entries(func(e ledger.Entry) error {
			x.Entries = append(x.Entries, e)
			return nil
		})
	})
	if err != nil {
		return err
	}
	slices.SortFunc(x.Entries, compareEntries)
	x.Log = slices.DeleteFunc(x.Log, func(c Change) bool { return c.Summary == importSummary })
	return json.MarshalEncode(jsontext.NewEncoder(w, jsontext.WithIndent("  ")), x)
}

// Import restores what [Store.Export] wrote, all or nothing. The store must be empty, so nothing is lost.
func (s *Store) Import(ctx context.Context, r io.Reader) error {
	var x export
	err := json.UnmarshalRead(r, &x, json.RejectUnknownMembers(true))
	if x.Version > exportVersion {
		err = fmt.Errorf("it is version %d, which is newer than this program's %d; upgrade dsauth", x.Version, exportVersion)
	} else if err == nil {
		err = x.check()
	}
	if err != nil {
		return refuse.Invalidf("cannot read the export: %v", err)
	}
	return s.write(ctx, func(t tx) error { return s.restore(t, x) }, func() error { return s.refresh(s.open) })
}

func (s *Store) restore(t tx, x export) error {
	held := 0
	if err := t.each("SELECT count(*) FROM {}entries", nil, []any{&held}, nil); err != nil {
		return err
	}
	if held > 0 {
		return refuse.Invalidf("the store is not empty (it has %d entries); import into a new one", held)
	}
	err := t.insert("{}entries", len(x.Entries), func(i int) []any {
		e := x.Entries[i]
		return []any{string(e.Kind), e.Owner, e.Name, e.Value}
	})
	if err == nil {
		_, err = t.log(append(x.Log, Change{Time: s.config.Now(), Summary: importSummary}), "")
	}
	return err
}

// check sorts the entries, and refuses any state that changes could not have led to.
func (x *export) check() error {
	if x.Version != exportVersion || x.Entries == nil {
		return errors.New(`it lacks "dsauth_export" or "entries"`)
	}
	slices.SortFunc(x.Entries, compareEntries)
	state := ledger.NewState()
	for i, e := range x.Entries {
		if i > 0 && compareEntries(x.Entries[i-1], e) == 0 {
			return fmt.Errorf("entry %q %q %q appears twice", e.Kind, e.Owner, e.Name)
		}
		if err := state.Apply(ledger.Edit{Entry: e}); err != nil {
			return err
		}
	}
	if err := state.Verify(); err != nil {
		return err
	}
	for i, c := range x.Log {
		if strings.ContainsFunc(c.By+c.Summary, unicode.IsControl) {
			return fmt.Errorf("line %d of the log has control characters", i+1)
		}
	}
	return nil
}
