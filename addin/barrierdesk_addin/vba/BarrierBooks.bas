Attribute VB_Name = "BarrierBooks"
' Prepares a workbook that has just been opened.
Option Explicit
Option Private Module

Private Const PREFIX As String = "BARRIER_"
Private Const BUTTON_NAME As String = "RetrainButton"

Private HelpRegistered As Boolean

Public Sub RegisterHelpOnce()
    If HelpRegistered Then Exit Sub
    On Error GoTo later
    RegisterHelp
    ThisWorkbook.Saved = True
    HelpRegistered = True
later:
End Sub

Public Sub AdoptWorkbook(ByVal book As Workbook)
    Dim sheet As Worksheet
    If Not UsesFunctions(book) Then Exit Sub
    RepointLinks book
    ' The saved values may come from other model versions than the ones in use now.
    Application.CalculateFull
    For Each sheet In book.Worksheets
        BindFormulas sheet
    Next sheet
    AddRetrainButton book
End Sub

Private Function UsesFunctions(ByVal book As Workbook) As Boolean
    Dim sheet As Worksheet
    On Error GoTo unreadable
    For Each sheet In book.Worksheets
        If Not sheet.Cells.Find(What:=PREFIX, LookIn:=xlFormulas, LookAt:=xlPart, MatchCase:=False) Is Nothing Then
            UsesFunctions = True
            Exit Function
        End If
    Next sheet
unreadable:
End Function

' A colleague's workbook links to the add-in in that colleague's folder.
Private Sub RepointLinks(ByVal book As Workbook)
    Dim links As Variant, link As Variant, ending As String
    On Error GoTo protected
    links = book.LinkSources(xlExcelLinks)
    If Not IsArray(links) Then Exit Sub
    ending = "\" & LCase$(ThisWorkbook.Name)
    For Each link In links
        If LCase$(Right$(link, Len(ending))) = ending And LCase$(link) <> LCase$(ThisWorkbook.FullName) Then
            book.ChangeLink link, ThisWorkbook.FullName, xlLinkTypeExcelLinks
        End If
    Next link
protected:
End Sub

' A file that Excel did not write has no link to the add-in. Entering a formula again makes one.
Private Sub BindFormulas(ByVal sheet As Worksheet)
    Dim cell As Object ' late-bound, since Excel 2019 has no Formula2
    On Error GoTo finished ' no errors on the sheet, or it is protected
    For Each cell In sheet.Cells.SpecialCells(xlCellTypeFormulas, xlErrors)
        If IsUnbound(cell) Then
            If cell.HasArray Then
                cell.CurrentArray.FormulaArray = cell.FormulaArray
            ElseIf Not EnteredAsDynamic(cell) Then
                cell.Formula = cell.Formula
            End If
        End If
    Next cell
finished:
End Sub

Private Function IsUnbound(ByVal cell As Object) As Boolean
    If HoldsError(cell, xlErrName) Then IsUnbound = InStr(1, cell.Formula, PREFIX, vbTextCompare) > 0
End Function

Private Function EnteredAsDynamic(ByVal cell As Object) As Boolean
    On Error GoTo unsupported
    cell.Formula2 = cell.Formula2
    EnteredAsDynamic = True
unsupported:
End Function

' An .xlsx cannot carry the macro, so the button is drawn here, over the cells named Retrain_Button.
Private Sub AddRetrainButton(ByVal book As Workbook)
    Dim place As Range, button As Object
    On Error GoTo absent
    Set place = book.Names("Retrain_Button").RefersToRange
    For Each button In place.Worksheet.Shapes
        If button.Name = BUTTON_NAME Then
            button.OnAction = OwnMacro("Retrain")
            Exit Sub
        End If
    Next button
    Set button = place.Worksheet.Shapes.AddFormControl(xlButtonControl, place.Left, place.Top, place.Width, place.Height)
    button.Name = BUTTON_NAME
    button.OnAction = OwnMacro("Retrain")
    button.TextFrame.Characters.Text = "Retrain"
absent:
End Sub
