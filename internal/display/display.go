// Package display says what an actor is called on a page.
package display

// Keys are the keys of an actor that can name it, the preferred one first.
var Keys = [...]string{"display", "name", "username", "login", "id"}
