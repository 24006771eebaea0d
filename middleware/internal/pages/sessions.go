package pages

import (
	"net/http"
	"time"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
)

type sessionsView struct {
	OK       bool          `json:"ok"`
	Sessions []sessionItem `json:"sessions"`

	Problem   string `json:"-"`
	CanEnd    bool   `json:"-"`
	HasOthers bool   `json:"-"`
}

type sessionItem struct {
	ID       string    `json:"id"`
	Current  bool      `json:"current"`
	Browser  string    `json:"browser"`
	System   string    `json:"system"`
	Started  time.Time `json:"started"`
	LastUsed time.Time `json:"last_used"`
	Expires  time.Time `json:"expires"`
}

func (s *Site) sessionsPage(w http.ResponseWriter, r *http.Request) error {
	if r.Method != http.MethodPost {
		return s.showSessions(w, r, nil)
	}
	if err := s.endSessions(w, r); err != nil || web.IsAPICaller(r) {
		return s.showSessions(w, r, err)
	}
	next := s.url("sessions")
	if r.Form.Get("end") == s.host.SessionID(r) {
		next = s.config.BasePath // they are signed out now
	}
	http.Redirect(w, r, next, http.StatusSeeOther)
	return nil
}

func (s *Site) endSessions(w http.ResponseWriter, r *http.Request) error {
	if len(r.Form["end"]) > 1 {
		return web.BadRequest("end is given twice")
	}
	if r.Form.Get("end") == "others" {
		return s.host.EndOtherSessions(r)
	}
	return s.host.EndSession(w, r, r.Form.Get("end"))
}

// showSessions shows the list, with what was wrong with the form, if anything.
func (s *Site) showSessions(w http.ResponseWriter, r *http.Request, formErr error) error {
	problem, status, err := formProblem(r, formErr)
	if err != nil {
		return err
	}
	records, err := s.host.ListSessions(r)
	if err != nil {
		return err
	}
	v := sessionsView{OK: true, Sessions: []sessionItem{}, Problem: problem, CanEnd: s.host.IsPerson(r)}
	for _, record := range records {
		current := record.ID == s.host.SessionID(r)
		v.HasOthers = v.HasOthers || !current
		v.Sessions = append(v.Sessions, sessionItem{
			ID: record.ID, Current: current, Browser: record.Browser, System: record.System,
			Started: toSecond(record.Issued), LastUsed: toSecond(record.LastUsed), Expires: toSecond(record.Expires),
		})
	}
	s.respond(w, r, status, "sessions", "Sessions", v)
	return nil
}

func toSecond(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }
