package pages

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

// A restriction's field is SCOPE:SEGMENT...:ACTION, where the scope says how many segments follow.
var scopes = []string{"all", "database", "resource"}

var expiryUnits = map[string]time.Duration{"minutes": time.Minute, "hours": time.Hour, "days": 24 * time.Hour}

// readTokenForm refuses any field that it does not know. If it skipped a mistyped restriction,
// the token could end up unrestricted.
func (s *Site) readTokenForm(form url.Values) (ttl time.Duration, restrictions *permissions.Restrictions, err error) {
	for _, field := range slices.Sorted(maps.Keys(form)) {
		if slices.Contains([]string{"expire_type", "expire_duration", "q", "csrftoken"}, field) { // the last is Datasette's
			if len(form[field]) > 1 {
				return 0, nil, web.BadRequest("%s is given twice", field)
			}
			continue
		}
		restrictions = cmp.Or(restrictions, &permissions.Restrictions{})
		if err := s.readRestriction(field, restrictions); err != nil {
			return 0, nil, web.BadRequest("bad field %q: %v", field, err)
		}
	}

	unitName, duration := form.Get("expire_type"), strings.TrimSpace(form.Get("expire_duration"))
	if unitName == "" && duration == "" {
		return 0, restrictions, nil
	}
	unit, ok := expiryUnits[unitName]
	if !ok {
		return 0, nil, web.BadRequest("choose minutes, hours or days as expire_type, or leave the duration empty")
	}
	count, err := strconv.ParseInt(duration, 10, 64)
	if most := int64(math.MaxInt64 / unit); err != nil || count < 1 || count > most {
		return 0, nil, web.BadRequest("expire_duration must be a whole number of %s from 1 to %d", unitName, most)
	}
	return time.Duration(count) * unit, restrictions, nil
}

func (s *Site) readRestriction(field string, into *permissions.Restrictions) error {
	parts := strings.SplitN(field, ":", 5)
	depth := slices.Index(scopes, parts[0])
	if depth < 0 || len(parts) != depth+2 {
		return errors.New("want all:ACTION, database:DB:ACTION or resource:DB:NAME:ACTION")
	}
	action, err := s.host.Checker().Action(parts[depth+1])
	if err != nil {
		return err
	}
	if action.Depth != permissions.AnyDepth && action.Depth < depth {
		return fmt.Errorf("%s takes a resource of depth %d", action.Name, action.Depth)
	}
	segments := parts[1 : depth+1]
	for i, encoded := range segments {
		segments[i], err = url.QueryUnescape(queryEscapes.Replace(encoded))
		if err != nil || segments[i] == "" || !utf8.ValidString(segments[i]) {
			return fmt.Errorf("%q is not a tilde-encoded name", encoded)
		}
	}
	return into.Add(cmp.Or(action.Abbr, action.Name), segments...)
}

// restrictionField names the checkbox for an action on up to two segments.
func restrictionField(action string, segments ...string) string {
	field := scopes[len(segments)]
	for _, segment := range segments {
		field += ":" + tildeEscapes.Replace(url.QueryEscape(segment))
	}
	return field + ":" + action
}

// tildeEscapes turns query escaping into Datasette's, which also escapes "." and "~". queryEscapes turns it back.
var (
	tildeEscapes = strings.NewReplacer("%", "~", ".", "~2E", "~", "~7E")
	queryEscapes = strings.NewReplacer("%", "%25", "~", "%")
)
