package permissions

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Config describes a [Checker]. The zero Config has the built-in actions with their defaults.
type Config struct {
	// Root lets the actor with the id "root" do all that no rule denies. It is for development.
	Root bool

	// Actions are the app's own, besides the built-in ones and those that rules bring.
	Actions []Action

	// Rules are all asked; their order never matters.
	Rules []Rule

	Settings Settings

	// Logger takes the rules' warnings and the outcome of reloads. The default is [slog.Default].
	Logger *slog.Logger
}

// A Checker makes decisions. It is safe for concurrent use.
type Checker struct {
	policy atomic.Pointer[policy]
	recent *recentChecks

	reloading sync.Mutex
	config    Config
}

// A policy is all that a decision depends on. It never changes: a reload makes another.
type policy struct {
	root        bool
	list        []Action
	actions     map[string]*action
	settings    Settings
	rules       []namedRule
	restrictors []func(Actor) (bool, error)
}

type namedRule struct {
	Rule
	name string
}

// New checks cfg as a whole and returns its Checker.
func New(cfg Config) (*Checker, error) {
	cfg.Actions, cfg.Rules = slices.Clone(cfg.Actions), slices.Clone(cfg.Rules)
	cfg.Settings.Organizations = maps.Clone(cfg.Settings.Organizations)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	p, err := newPolicy(cfg)
	if err != nil {
		return nil, err
	}
	c := &Checker{config: cfg, recent: newRecentChecks()}
	c.policy.Store(p)
	return c, nil
}

func declarationOf(rule Rule) Declaration {
	if d, ok := rule.(Declarer); ok {
		return d.Declare()
	}
	return Declaration{}
}

func newPolicy(cfg Config) (*policy, error) {
	p := &policy{root: cfg.Root, list: slices.Concat(builtinActions, cfg.Actions)}
	if err := p.settings.merge(cfg.Settings); err != nil {
		return nil, err
	}
	declarations := make([]Declaration, len(cfg.Rules))
	for i, rule := range cfg.Rules {
		if f, isFunc := rule.(RuleFunc); rule == nil || isFunc && f == nil {
			return nil, fmt.Errorf("Config.Rules[%d] is nil", i)
		}
		d := declarationOf(rule)
		declarations[i] = d
		p.list = append(p.list, d.Actions...)
		if d.Restricts != nil {
			p.restrictors = append(p.restrictors, d.Restricts)
		}
		if err := p.settings.merge(d.Settings); err != nil {
			return nil, err
		}
	}
	p.settings.Resolution = cmp.Or(p.settings.Resolution, Nested)

	var flaw *actionError
	if p.actions, flaw = linkActions(p.list); flaw != nil {
		return nil, locate(flaw, declarations)
	}
	for i, rule := range cfg.Rules {
		name := fmt.Sprintf("rule %d", i+1)
		if s, ok := rule.(fmt.Stringer); ok {
			name = s.String()
		}
		if bind := declarations[i].Bind; bind != nil {
			setup := Setup{Actions: slices.Clone(p.list), Settings: p.copySettings(), Logger: cfg.Logger, Rules: slices.Clone(cfg.Rules)}
			var err error
			if rule, err = bind(setup); err != nil {
				return nil, err
			}
		}
		p.rules = append(p.rules, namedRule{rule, name})
	}
	return p, nil
}

// locate lets the rule that declared a flawed action say where.
func locate(flaw *actionError, declarations []Declaration) error {
	for _, d := range declarations {
		if d.Locate != nil && slices.ContainsFunc(d.Actions, func(a Action) bool { return a.Name == flaw.name }) {
			return d.Locate(flaw.name, flaw)
		}
	}
	return flaw
}

func (p *policy) copySettings() Settings {
	s := p.settings
	s.Organizations = maps.Clone(s.Organizations)
	return s
}

// Check returns nil if actor may perform action on resource. A denial wraps [ErrNotAuthorized].
// Any other error means that there is no answer: the action is unknown, the resource has the
// wrong depth, or a rule failed. Treat every error as no access.
func (c *Checker) Check(ctx context.Context, actor Actor, action string, resource ...string) error {
	d := decisions.Get().(*decision)
	defer decisions.Put(d)
	if err := d.begin(c.policy.Load(), action, resource); err != nil {
		return err
	}
	err := d.settle(ctx, actor)
	c.recent.add(actor, d)
	if err == nil && !d.allowed {
		return d.action.denied
	}
	return err
}

// Explain decides as [Checker.Check] does, and says why. A denial is no error here.
// It leaves no trace in [Checker.Recent].
func (c *Checker) Explain(ctx context.Context, actor Actor, action string, resource ...string) (Explanation, error) {
	var d decision
	if err := d.begin(c.policy.Load(), action, resource); err != nil {
		return Explanation{}, err
	}
	if err := d.settle(ctx, actor); err != nil {
		return Explanation{}, err
	}
	return d.explain(), nil
}

// Restricted reports whether actor may do only what a list says: it has [Restrictions], or is a
// tool of package roles. Code that lets actors in without naming an action must refuse these.
func (c *Checker) Restricted(actor Actor) (bool, error) {
	if _, ok := actor["_r"]; ok {
		return true, nil
	}
	for _, restricts := range c.policy.Load().restrictors {
		if restricted, err := restricts(actor); restricted || err != nil {
			return true, err
		}
	}
	return false, nil
}

// Actions returns every action: the built-in ones, the app's, then those of the rules.
func (c *Checker) Actions() []Action { return slices.Clone(c.policy.Load().list) }

// Action returns the action of that name, or an error that suggests one.
func (c *Checker) Action(name string) (Action, error) {
	a, err := c.policy.Load().action(name)
	if err != nil {
		return Action{}, err
	}
	return a.Action, nil
}

// Rules returns the rules in force. In place of one that has a [Declaration.Bind] stands the rule that it returned.
func (c *Checker) Rules() []Rule {
	var rules []Rule
	for _, named := range c.policy.Load().rules {
		rules = append(rules, named.Rule)
	}
	return rules
}

// Settings returns the settings in force, from Go and from the rules together.
func (c *Checker) Settings() Settings { return c.policy.Load().copySettings() }

// Reload reads the config files among the rules again, and swaps rules, actions and settings at
// once. If anything fails, the old ones stay in force. Either outcome is logged.
//
// A file that is cut short can still be valid, so replace a file by renaming another over it.
func (c *Checker) Reload() error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	if err := c.reload(); err != nil {
		c.config.Logger.Error("dsauth: reload failed; the old rules stay in force", "error", err)
		return err
	}
	c.config.Logger.Info("dsauth: rules reloaded")
	return nil
}

func (c *Checker) reload() (err error) {
	cfg := c.config
	cfg.Rules = slices.Clone(cfg.Rules)
	for i, rule := range cfg.Rules {
		if reload := declarationOf(rule).Reload; reload != nil {
			if cfg.Rules[i], err = reload(); err != nil {
				return err
			}
		}
	}
	p, err := newPolicy(cfg)
	if err != nil {
		return err
	}
	c.config.Rules = cfg.Rules
	c.policy.Store(p)
	return nil
}
